//! Watched files that grow, rotate or are written again.

use std::fs::{self, OpenOptions};
use std::io::Write;
use std::ops::Range;

use crate::harness::*;

const TEXT: &str = "--watch-formats parquet,csv,libsvm,vw,json";

fn append(home: &Home, name: &str, text: impl AsRef<[u8]>) {
    OpenOptions::new().append(true).create(true).open(home.path(name)).unwrap().write_all(text.as_ref()).unwrap();
}

fn warning(daemon: &Daemon, words: &str) {
    daemon.status_when(|status| status["warnings"].to_string().contains(words));
}

fn csv(rows: Range<u64>) -> String {
    let header = if rows.start == 0 { "label,n,code,note\n" } else { "" };
    // Alone, a code of 12 would be a number.
    let row = |n: u64| format!("{},{n},{},\"a,\nb\"\n", n % 2, ["007", "12", "x1"][n as usize % 3]);
    header.to_owned() + &rows.map(row).collect::<String>()
}

#[test]
fn a_parquet_file_that_is_written_again_gives_only_its_new_rows() {
    let home = Home::new();
    home.write("inbox/all.parquet", parquet(0..300));
    home.serve("").settled(300);
    home.write("inbox/all.parquet", parquet(0..350));
    let daemon = home.serve("");
    daemon.settled(350);
    fs::rename(home.path("inbox/all.parquet"), home.path("inbox/moved.parquet")).unwrap();
    wait_for("the repeat", || (daemon.metric("ansps_files_total{outcome=\"duplicate\"}") > 0.0).then_some(()));
    home.write("inbox/moved.parquet", parquet(0..200_000));
    assert_eq!(daemon.settled(200_000)["warnings"], serde_json::json!([]));
    home.write("inbox/moved.parquet", parquet(200_000..200_010));
    warning(&daemon, "does not start with the rows that it had");
    assert!(home.run("store dump").ok() == lines(0..200_010));
}

#[test]
fn a_log_is_followed_across_rotation_truncation_and_kills_with_no_half_line() {
    let home = Home::new();
    home.write("inbox/log", "");
    let mut random = fastrand::Rng::with_seed(7);
    let mut daemon = home.serve(TEXT);
    let mut written = 0;
    for turn in 0..60 {
        let text = lines(written..written + random.u64(1..400));
        written += text.lines().count() as u64;
        let (start, rest) = text.as_bytes().split_at(random.usize(..text.len()));
        append(&home, "inbox/log", start);
        std::thread::sleep(std::time::Duration::from_millis(random.u64(..30)));
        if random.u8(..3) == 0 {
            drop(daemon);
            daemon = home.serve(TEXT);
        }
        append(&home, "inbox/log", rest);
        let rotated = home.path(format!("inbox/log.{turn}"));
        match random.u8(..10) {
            0 => fs::rename(home.path("inbox/log"), rotated).unwrap(),
            1 => {
                fs::copy(home.path("inbox/log"), rotated).unwrap();
                home.write("inbox/log", "");
            }
            2 => {
                let mut packed = flate2::write::GzEncoder::new(Vec::new(), Default::default());
                packed.write_all(&home.bytes("inbox/log")).unwrap();
                fs::write(rotated, packed.finish().unwrap()).unwrap();
                fs::remove_file(home.path("inbox/log")).unwrap();
            }
            3 => home.write("inbox/log", home.bytes("inbox/log")),
            _ => {}
        }
    }
    assert_eq!(daemon.settled(written)["rejected_rows"], 0);
    assert!(sorted(&home.run("store dump").ok()) == sorted(&lines(0..written)));
}

#[test]
fn a_csv_file_gives_the_same_rows_piece_by_piece_as_whole() {
    let whole = Home::new();
    whole.write("inbox/a.csv", csv(0..4003));
    whole.serve(TEXT).settled(4003);

    let home = Home::new();
    home.write("inbox/a.csv", "label,n,code,note\n");
    let daemon = home.serve(TEXT);
    home.write("inbox/a.csv", csv(0..4000));
    for rows in 4000..4003 {
        daemon.settled(rows);
        let row = csv(rows..rows + 1);
        append(&home, "inbox/a.csv", &row[..row.len() - 3]);
        if rows == 4001 {
            warning(&daemon, "waits for the rest");
        }
        append(&home, "inbox/a.csv", &row[row.len() - 3..]);
    }
    append(&home, "inbox/a.csv", "1,2,3,4,5,6\n");
    let status = daemon.status_when(|status| status["rejected_rows"] == 1);
    assert_eq!(status["recent_rejections"][0]["place"], 2 * 4003 + 2);
    assert!(!status["warnings"].to_string().contains("waits"));
    assert!(home.run("store dump").ok() == whole.run("store dump").ok());
}

#[test]
fn files_that_start_alike_are_told_apart_and_a_doubt_is_named() {
    let home = Home::new();
    home.write("inbox/a", lines(0..100));
    home.write("inbox/b", lines(0..1) + &lines(100..110));
    home.write("inbox/notes.txt", "These are\nthe logs, of: today\n");
    home.write("inbox/rows.json", "{\"label\":1,\"a\":2}\n");
    let daemon = home.serve("--watch-formats libsvm");
    daemon.settled(111);
    home.write("inbox/c", lines(0..70));
    warning(&daemon, "starts like a longer text");
    home.write("inbox/c", lines(0..64) + &lines(200..300));
    warning(&daemon, "starts with 64 lines that were taken before");
    daemon.settled(211);
    home.write("inbox/a", lines(300..400));
    warning(&daemon, "no longer starts with the text that it had");
    let status = daemon.settled(311);
    assert!(
        status["bad_files"][1]["error"].as_str().unwrap().contains("is json, which is not among the --watch-formats")
    );
}

#[test]
fn no_table_format_is_read_as_a_plain_folder() {
    let home = Home::new();
    let tables = [("ice", "metadata/v1.metadata.json", "Iceberg"), ("hudi", ".hoodie/hoodie.properties", "Hudi")];
    let delta = ("delta", "_delta_log/00000000000000000000.json", "Delta");
    for (table, record, name) in tables.into_iter().chain((!cfg!(feature = "delta")).then_some(delta)) {
        home.write(&format!("inbox/{table}/{record}"), "{}");
        home.write(&format!("inbox/{table}/data/a.parquet"), parquet(100..200));
        for folder in [table, &format!("{table}/data")] {
            home.run(&format!("train inbox/{folder}")).fails(1, &format!("{name} table"));
        }
    }
    home.write("inbox/metadata/a.parquet", parquet(0..10));
    let status = home.serve("").settled(10);
    assert!(status["bad_files"].to_string().contains("Iceberg") && status["bad_files"].to_string().contains("Hudi"));
}

#[test]
fn checkpoints_and_exports_are_copied_to_another_folder() {
    let home = Home::new();
    home.write("inbox/a.parquet", parquet(0..100));
    let daemon = home.serve("--export json --export-to shipped/models");
    daemon.settled(100);
    daemon.stop();
    assert_eq!(home.read("shipped/models/latest.json").parse::<serde_json::Value>().unwrap()["rows"], 100);
    assert_eq!(home.run("predict --model shipped/models/latest.ansps inbox").ok().lines().count(), 100);
    home.run("serve --watch inbox --export-to inbox/models").fails(2, "--export-to lies in a --watch folder");
    home.run("serve --watch gs://bucket").fails(2, "only a path or an s3:// URL");
}
