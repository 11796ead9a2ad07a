//! CSV through the commands and the routes.

use std::sync::Arc;

use arrow_array::{ArrayRef, RecordBatch, StringArray};

use crate::harness::{Home, as_parquet};

const HEADER: &str = "label,price,code\n";
/// Alone, each of these codes would pass for a number, a boolean or a null.
const ROWS: [&str; 6] = ["1,1.50,1.50", "0,2,TRUE", "1,?,?", "0,3,1e3", "1,0.5,abc", "0,4,x"];

fn table() -> String {
    format!("{HEADER}{}", (ROWS.join("\n") + "\n").repeat(20))
}

#[test]
fn one_row_scores_as_it_does_in_a_large_file() {
    let home = Home::new();
    home.write("all.csv", table());
    home.run("train all.csv --model m").ok();
    let all = home.run("predict --model m all.csv").ok();
    assert_eq!(all.lines().count(), 120);
    for (row, score) in ROWS.iter().zip(all.lines()) {
        home.write("one.csv", format!("{HEADER}{row}"));
        assert_eq!(home.run("predict --model m one.csv").ok().trim_end(), score, "{row}");
    }

    let daemon = home.serve("");
    assert_eq!(daemon.request("POST /v1/samples", "", table()).json()["stored"], 120);
    daemon.settled(120);
    let all = daemon.request("POST /v1/predict", "", table()).json();
    for (at, row) in ROWS.iter().enumerate() {
        let one = daemon.request("POST /v1/predict", "", format!("{HEADER}{row}\n")).json();
        assert!(one["predictions"][0]["score"].is_number(), "{row}: {one}");
        assert_eq!(one["predictions"][0], all["predictions"][at], "{row}");
    }
}

#[test]
fn send_takes_a_table_once_and_names_its_bad_lines() {
    let home = Home::new();
    home.write("rows.csv", table() + "\n1,2\n");
    let daemon = home.serve("");
    let send = format!("send rows.csv --to {}", daemon.socket);
    home.run(&send).fails(1, "rows.csv:123: the header on line 1 has 3 fields");
    assert_eq!(home.run(&format!("{send} --skip-bad-rows --json")).json()["already_stored"], 120);
}

#[test]
fn an_ambiguous_date_asks_for_its_format() {
    let home = Home::new();
    home.write("rows.csv", "when,label,x\n01/02/2024,1,1\n01/03/2024,0,2\n");
    home.run("train rows.csv")
        .fails(1, "\"when\" may have the day or the month first; say how they are written with --time-format");
    home.run("train rows.csv --time-format %d/%m/%Y").ok();
    home.run("train rows.csv --time-format DD/MM/YYYY").fails(2, "no strftime format");
}

#[test]
fn one_date_decides_the_order_in_parquet_too() {
    let home = Home::new();
    for (name, last) in [("open", "01/03/2024"), ("decided", "13/03/2024")] {
        let columns = [("date", ["01/02/2024", last]), ("label", ["a", "b"]), ("x", ["u", "v"])];
        let columns = columns.map(|(name, cells)| (name, Arc::new(StringArray::from(cells.to_vec())) as ArrayRef));
        home.write(name, as_parquet(RecordBatch::try_from_iter(columns).unwrap()));
    }
    home.run("train open").fails(1, "the dates in \"date\"");
    home.run("train decided").ok();
}
