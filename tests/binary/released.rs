//! A data folder in each released format, which every later build must open whole.
//! `tests/fixtures/README.md` says how they were made. Never make them again.

use std::process::Command;

use crate::harness::*;

#[test]
fn a_version_1_data_folder_opens_whole() {
    let home = Home::new();
    run(Command::new("cp")
        .arg("-R")
        .arg(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/v1/."))
        .arg(home.path("")))
    .ok();
    let (rows, predictions) = (home.read("rows.txt"), home.read("predictions.txt"));
    assert_eq!(home.run("store dump --data-dir data").ok(), rows);
    assert_eq!(home.run("predict rows.txt --model data/checkpoints/latest.ansps").ok(), predictions);

    let daemon = home.serve("--data-dir data --window auto");
    let count = rows.lines().count() as u64;
    assert_eq!(daemon.settled(count)["fev"], 0, "the checkpoint's state is resumed");
    assert_eq!(daemon.say("ansps/1 producer=fixture\n"), ["ok next=41"]);
    assert_eq!(
        daemon.request("POST /v1/samples", "Idempotency-Key: fixture\r\n", "ham | keyed 3:0.5\n").json()["duplicates"],
        1
    );
    wait_for("the file to be known", || {
        (daemon.metric("ansps_files_total{outcome=\"duplicate\"}") == 1.0).then_some(())
    });
    daemon.say("spam | new\n");
    daemon.settled(count + 1);
}
