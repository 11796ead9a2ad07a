//! The watched folder.

use std::sync::Arc;

use arrow_array::{ArrayRef, Float64Array, RecordBatch};

use crate::harness::*;

#[test]
fn files_are_taken_once_by_content_and_in_order() {
    let home = Home::new();
    home.write("inbox/month=10/a.parquet", parquet(100..200));
    home.write("inbox/month=2/a.parquet", parquet(0..100));
    home.write("inbox/empty.parquet", parquet(0..0));
    for skipped in ["_SUCCESS", ".hidden.parquet", "_temporary/0/a.parquet", "a.parquet.crc"] {
        home.write(&format!("inbox/{skipped}"), parquet(900..901));
    }
    home.serve("").settled(200);

    let daemon = home.serve("");
    std::fs::rename(home.path("inbox/month=2"), home.path("inbox/renamed")).unwrap();
    home.write("inbox/month=10/a.parquet", parquet(100..200));
    wait_for("both repeats", || (daemon.metric("ansps_files_total{outcome=\"duplicate\"}") >= 2.0).then_some(()));
    home.write("inbox/month=10/a.parquet", parquet(200..250));
    assert_eq!(daemon.settled(250)["bad_files"], serde_json::json!([]));
    assert_eq!(home.run("store dump").ok(), lines(0..250));
}

#[test]
fn a_bad_file_is_reported_adds_nothing_and_holds_up_no_other() {
    let home = Home::new();
    // Damage in the last row group, after rows that decode well.
    let mut damaged = parquet(0..60_000);
    let footer =
        parquet::file::metadata::ParquetMetaDataReader::new().parse_and_finish(&bytes::Bytes::from(damaged.clone()));
    let late = footer.unwrap().row_group(2).column(1).data_page_offset() as usize;
    damaged[late..late + 20].fill(0xff);
    let whole = parquet(70_000..70_100);
    home.write("inbox/a-damaged.parquet", &damaged);
    home.write("inbox/b-half.parquet", &whole[..whole.len() / 2]);
    home.write("inbox/c-<b>.csv", "label,x\n1,2\n");
    home.write("inbox/d-good.parquet", parquet(80_000..80_010));
    let daemon = home.serve("");
    let status = daemon.status_when(|status| status["bad_files"].as_array().unwrap().len() == 3);
    for (at, cause) in
        ["not a readable Parquet file", "no Parquet footer", "not a Parquet file"].into_iter().enumerate()
    {
        assert!(status["bad_files"][at]["error"].as_str().unwrap().contains(cause), "{status}");
    }
    assert!(
        status["stored_rows"] == 10
            && daemon.metric("ansps_bad_files") == 3.0
            && home.read("log").contains("a-damaged.parquet")
    );
    assert!(std::fs::read(home.path("inbox/a-damaged.parquet")).unwrap() == damaged);

    home.write("inbox/b-half.parquet", &whole);
    std::fs::remove_file(home.path("inbox/a-damaged.parquet")).unwrap();
    daemon.settled(110);
    daemon.status_when(|status| status["bad_files"].as_array().unwrap().len() == 1);
}

#[test]
fn a_file_for_another_task_waits_whole_for_the_right_options() {
    let home = Home::new();
    let amounts = Arc::new(Float64Array::from_iter_values((0..100).map(|row| f64::from(row) + 0.5))) as ArrayRef;
    home.write(
        "inbox/a.parquet",
        as_parquet(RecordBatch::try_from_iter([("y", amounts.clone()), ("x", amounts)]).unwrap()),
    );
    let daemon = home.serve("");
    let status = daemon.status_when(|status| status["bad_files"][0].is_object());
    assert!(status["bad_files"][0]["error"].as_str().unwrap().contains("--task regression"), "{status}");
    assert!(daemon.say("2.5 1:1\n")[0].contains("looks like an amount") && daemon.status()["stored_rows"] == 0);
    daemon.stop();
    home.serve("--task regression").settled(100);
}

#[test]
fn equal_files_under_different_label_folders_are_different_rows() {
    let home = Home::new();
    let unlabelled = as_parquet(table(0..5).project(&[1, 2]).unwrap());
    for folder in ["label=0", "label=1", "copy=1/label=1"] {
        home.write(&format!("inbox/{folder}/a.parquet"), &unlabelled);
    }
    let daemon = home.serve("");
    wait_for("the copy", || (daemon.metric("ansps_files_total{outcome=\"duplicate\"}") == 1.0).then_some(()));
    daemon.status_when(|status| status["stored_rows"] == 10);
}
