//! `ansps forecast`: its files, its reports and its refusals. The unit tests hold the forecasts themselves.

use serde_json::{Value, json};

use crate::harness::Home;

const SHOPS: &str = "--steps 3 --key-columns shop";

/// Two shops from the start of 2024, which sell half as much again on Saturdays.
fn sales(days: std::ops::Range<u64>) -> String {
    let row = |day: u64, shop: &str, level: u64| {
        let date = chrono::NaiveDate::from_ymd_opt(2024, 1, 1).unwrap() + chrono::Days::new(day);
        format!(
            "{date},{shop},{}\n",
            level * if day % 7 == 5 { 150 } else { 100 } + fastrand::Rng::with_seed(day).u64(..3)
        )
    };
    format!("date,shop,sales\n{}", String::from_iter(days.map(|day| row(day, "<a&b>", 1) + &row(day, "north", 10))))
}

#[test]
fn a_table_is_forecast_as_it_is_and_written_in_any_format() {
    let home = Home::new();
    home.write("sales.csv", sales(0..88));
    let ran = home.run(&format!("forecast sales.csv {SHOPS} --plot p.svg"));
    assert!(
        ran.err.contains("2 series of \"sales\", every day; a season of a week") && !ran.err.contains("WARN"),
        "{}",
        ran.err
    );
    let printed = ran.ok();
    assert!(printed.starts_with("shop,date,step,forecast,mean,q0.1,q0.9\n<a&b>,2024-03-29,1,"), "{printed}");
    let medians = printed.lines().skip(1).map(|line| line.split(',').nth(3).unwrap().parse::<f64>().unwrap());
    assert_eq!(Vec::from_iter(medians.map(|median| (median / 10.0).round())), [10.0, 15.0, 10.0, 100.0, 150.0, 100.0]);
    assert!(home.read("p.svg").contains("shop &lt;a&amp;b&gt;") && home.read("p.svg").contains("<polygon"));

    for name in ["f.csv", "f.tsv", "f.parquet", "f.arrow", "f.json", "f.jsonl"] {
        assert_eq!(home.run(&format!("forecast sales.csv {SHOPS} --output {name}")).ok(), "");
        // Each is a table of series in its turn, which goes on from its own end.
        let again =
            home.run(&format!("forecast {name} --steps 1 --key-columns shop --label-column mean --json")).json();
        assert_eq!(
            (&again["forecasts"][1]["shop"], &again["forecasts"][1]["date"]),
            (&json!("north"), &json!("2024-04-01")),
            "{name}"
        );
    }
    assert_eq!(home.read("f.csv"), printed);
    home.run(&format!("forecast sales.csv {SHOPS} --plot p.png --plot-series north")).ok();
    assert!(home.bytes("p.png").starts_with(b"\x89PNG"));
}

#[test]
fn a_saved_forecaster_forecasts_again_and_takes_more_rows() {
    let home = Home::new();
    home.write("old.csv", sales(0..60));
    home.write("new.csv", sales(60..70));
    let first = home.run(&format!("forecast old.csv {SHOPS} --quantiles 0.25 --model m")).ok();
    assert_eq!(home.run("forecast --model m").ok(), first);
    let whole = home.run(&format!("forecast old.csv new.csv {SHOPS} --quantiles 0.25")).ok();
    home.run(&format!("forecast new.csv {SHOPS} --model m")).fails(2, "pass --update");
    assert_eq!(home.run("forecast new.csv --model m --update").ok(), whole);
    assert_eq!(home.run("forecast --model m --steps 5").ok().lines().count(), 11);
    home.run("forecast --model m --key-columns date").fails(2, "--key-columns differs");
    home.run("predict --model m new.csv").fails(1, "is a forecaster");
    home.run("forecast --model new.csv").fails(1, "is not an ansps forecaster");
}

#[test]
fn a_backtest_reports_beside_the_naive_forecast_and_keeps_each_forecast() {
    let home = Home::new();
    home.write("sales.csv", sales(0..88));
    let figures = home.run(&format!("forecast sales.csv {SHOPS} --backtest 4 --json --output b.jsonl")).json();
    let rows: Vec<Value> = home.read("b.jsonl").lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert_eq!((rows.len(), &rows[0]["origin"], &rows[0]["date"]), (24, &json!("2024-03-16"), &json!("2024-03-17")));
    let error = |row: &Value| (row["actual"].as_f64().unwrap() - row["forecast"].as_f64().unwrap()).abs();
    let at_step_3 = rows.iter().filter(|row| row["step"] == 3).map(error).sum::<f64>() / 8.0;
    assert!((figures["steps"][2]["mean_absolute_error"].as_f64().unwrap() - at_step_3).abs() < 1e-9, "{figures}");
    assert_eq!((&figures["naive_lag"], &figures["forecasts"]), (&json!(7), &json!(24)));
    let printed = home.run(&format!("forecast sales.csv {SHOPS} --backtest 4 --plot b.svg")).ok();
    assert!(
        printed.contains("a season of 7 points") && printed.contains("\nstep 3 ") && printed.contains("\nnorth "),
        "{printed}"
    );
}

#[test]
fn options_come_from_a_config_file_and_variables_too() {
    let home = Home::new();
    home.write("sales.csv", sales(0..30));
    home.write("ansps.toml", "steps = 2\nkey_columns = [\"shop\"]\ntotals = [\"all\"]\n");
    let printed =
        crate::harness::run(home.command("forecast sales.csv --config ansps.toml").env("ANSPS_QUANTILES", "0.05")).ok();
    assert!(
        printed.starts_with("shop,date,step,forecast,mean,q0.05\n") && printed.contains("\n,2024-02-01,2,"),
        "{printed}"
    );
}

#[test]
fn a_refusal_names_its_place_and_its_cause() {
    let home = Home::new();
    home.write("sales.csv", sales(0..30));
    home.write("bad.csv", sales(0..30).replace("2024-01-05,north", ",north"));
    home.write("days.ics", "BEGIN:VCALENDAR\nBEGIN:VEVENT\nDTSTART:soon\nEND:VEVENT\n");
    home.run("forecast sales.csv").fails(2, "--steps");
    home.run("forecast nothing.csv --steps 100000").fails(2, "--steps must be from 1 to 10,000");
    home.run(&format!("forecast sales.csv {SHOPS} --output sales.csv")).fails(2, "would be overwritten");
    home.run(&format!("forecast sales.csv {SHOPS} --output f.xlsx")).fails(2, "--output writes");
    home.run(&format!("forecast sales.csv {SHOPS} --plot p.svg --plot-series south")).fails(2, "no series \"south\"");
    home.run(&format!("forecast sales.csv {SHOPS} --holidays days.ics")).fails(1, "days.ics: the event on line 2");
    home.run("forecast sales.csv --steps 30 --key-columns shop --backtest 1").fails(1, "no earlier origin");
    home.run(&format!("forecast bad.csv {SHOPS}")).fails(1, "bad.csv:11: the row has no time");
    assert_eq!(home.run(&format!("forecast bad.csv {SHOPS} --skip-bad-rows")).ok().lines().count(), 7);
}
