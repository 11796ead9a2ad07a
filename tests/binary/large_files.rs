//! Watched files that are written to the store as they are decoded.

use std::sync::{Arc, LazyLock};

use arrow_array::{Int32Array, RecordBatch};

use crate::harness::*;

/// Well above what a daemon holds in memory.
const ROWS: u64 = 260_000;
static FILE: LazyLock<Vec<u8>> = LazyLock::new(|| parquet(0..ROWS));

fn names_ending(home: &Home, ending: &str) -> usize {
    let names = std::fs::read_dir(home.path("ansps-data/store")).unwrap().map(|entry| entry.unwrap().file_name());
    names.filter(|name| name.to_string_lossy().ends_with(ending)).count()
}

fn has_drafted_rows(home: &Home) -> bool {
    let mut files = std::fs::read_dir(home.path("ansps-data/store")).unwrap().map(|entry| entry.unwrap().path());
    files.any(|path| std::fs::read(path).is_ok_and(|bytes| bytes.get(72..76) == Some(b"DRFT")))
}

fn with_labels(label: impl Fn(u64) -> Option<i32>) -> Vec<u8> {
    let table = table(0..ROWS);
    let labels = Arc::new((0..ROWS).map(label).collect::<Int32Array>());
    let columns = [("label", labels as _), ("indices", table.column(1).clone()), ("values", table.column(2).clone())];
    as_parquet(RecordBatch::try_from_iter(columns).unwrap())
}

fn taken(daemon: &Daemon) {
    wait_for("the file", || (daemon.metric("ansps_files_total{outcome=\"taken\"}") == 1.0).then_some(()));
}

#[test]
fn a_large_file_is_stored_once_in_segments_of_the_usual_size() {
    let home = Home::new();
    home.write("inbox/a.parquet", &*FILE);
    let daemon = home.serve("--segment-size 2MB");
    taken(&daemon);
    assert!(has_drafted_rows(&home) && names_ending(&home, ".segment") >= 3 && names_ending(&home, ".draft") == 0);
    assert!(daemon.say("7 1:1\n")[0].contains("third class"));
    daemon.say(lines(ROWS..ROWS + 1));
    drop(daemon);

    home.write("inbox/b.parquet", &*FILE);
    let daemon = home.serve("");
    wait_for("the copy", || (daemon.metric("ansps_files_total{outcome=\"duplicate\"}") >= 1.0).then_some(()));
    assert!(home.run("store dump").ok() == lines(0..ROWS + 1));
}

#[test]
fn a_fault_at_the_very_end_leaves_no_row_class_feature_or_file() {
    let mut damaged = FILE.clone();
    let footer =
        parquet::file::metadata::ParquetMetaDataReader::new().parse_and_finish(&bytes::Bytes::from(FILE.clone()));
    let late = footer.unwrap().row_groups().last().unwrap().column(1).data_page_offset() as usize;
    damaged[late..late + 20].fill(0xff);
    let late_classes = with_labels(|row| Some(if row < ROWS - ROWS / 10 { row as i32 % 2 } else { 2 }));
    for (file, cause) in [(damaged, "not a readable Parquet file"), (late_classes, "do not fit the task")] {
        let home = Home::new();
        home.write("inbox/a.parquet", file);
        let daemon = home.serve("--segment-size 2MB --max-features 45");
        let status = daemon.status_when(|status| status["bad_files"][0].is_object());
        assert!(status["bad_files"][0]["error"].as_str().unwrap().contains(cause), "{status}");
        assert_eq!((&status["stored_rows"], names_ending(&home, ".draft")), (&0.into(), 0));
        let features: String = (0..45).map(|feature| format!(" f{feature}")).collect();
        let replies = daemon.say(format!("cat |{features}\ndog |{features}\n"));
        assert!(replies.iter().all(|reply| reply.parse::<f64>().is_ok()), "{replies:?}");
    }
}

#[test]
fn a_kill_while_a_file_is_written_loses_and_doubles_nothing() {
    let home = Home::new();
    home.write("inbox/a.parquet", &*FILE);
    let daemon = home.serve("--segment-size 1MB");
    wait_for("a draft", || has_drafted_rows(&home).then_some(()));
    drop(daemon);
    home.serve("").status_when(|status| status["stored_rows"] == ROWS);
    assert!(names_ending(&home, ".draft") == 0 && home.run("store dump").ok() == lines(0..ROWS));
}

#[test]
fn rows_with_new_features_may_come_while_a_file_is_written() {
    let home = Home::new();
    let daemon = home.serve("--segment-size 1MB");
    home.write("inbox/a.parquet", &*FILE);
    let mut sent = lines(0..ROWS);
    for feature in 1000.. {
        let line = format!("1 {feature}:1\n");
        assert!(daemon.say(&line)[0].parse::<f64>().is_ok());
        sent += &line;
        if home.read("log").contains("took") {
            break;
        }
    }
    assert!(home.read("log").contains(&format!("\"rows\":{ROWS}")));
    assert!(sorted(&home.run("store dump").ok()) == sorted(&sent));
}

#[test]
fn strays_are_recorded_once_and_a_limit_ends_the_file_at_its_row() {
    let home = Home::new();
    let label = |row: u64| match row % 100_000 {
        10 => None,
        20 => Some(7),
        _ => Some(row as i32 % 2),
    };
    home.write("inbox/a.parquet", with_labels(label));
    let status = home.serve("--max-memory 8MB").status_when(|status| status["bad_files"][0].is_object());
    assert!((1..ROWS - 6).contains(&status["stored_rows"].as_u64().unwrap()), "{status}");

    let daemon = home.serve("--segment-size 2MB");
    taken(&daemon);
    assert!(has_drafted_rows(&home) && daemon.status()["stored_rows"] == ROWS - 6);
    let rejected = home.read("ansps-data/rejected.jsonl");
    let place = |line| serde_json::from_str::<serde_json::Value>(line).unwrap()["place"].as_u64().unwrap();
    assert_eq!(rejected.lines().map(place).collect::<Vec<_>>(), [11, 21, 100_011, 100_021, 200_011, 200_021]);
}
