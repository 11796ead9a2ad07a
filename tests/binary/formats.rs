//! Input that means the same however it arrives.

use crate::harness::{Home, lines, table};

fn stream(rows: std::ops::Range<u64>) -> Vec<u8> {
    let rows = table(rows);
    let mut writer = arrow_ipc::writer::StreamWriter::try_new(Vec::new(), &rows.schema()).unwrap();
    writer.write(&rows).unwrap();
    writer.into_inner().unwrap()
}

#[test]
fn arrow_streams_follow_one_another_on_the_socket_and_in_a_request() {
    let home = Home::new();
    let daemon = home.serve("");
    assert_eq!(daemon.say([stream(0..3), stream(3..5)].concat()), ["ack 3", "ack 5"]);
    assert_eq!(daemon.request("POST /v1/samples", "", [stream(5..6), stream(6..8)].concat()).json()["stored"], 3);
    let replies = daemon.say([stream(8..9), b"1\n".to_vec()].concat());
    assert!(replies[0] == "ack 1" && replies[1].contains("not another stream"), "{replies:?}");
    assert_eq!(home.run("store dump").ok(), lines(0..9));
}

#[test]
fn a_null_label_in_json_is_counted_and_does_not_stop_training() {
    let home = Home::new();
    home.write("rows", "{\"label\":1,\"a\":1}\n{\"label\":null,\"a\":2}\n{\"label\":0,\"b\":1}\n");
    let report = home.run("train rows --json").json();
    assert!(report["rows"] == 2 && report["rejected_rows"] == 1, "{report}");
}
