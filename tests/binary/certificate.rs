//! What the commands and the status say of the certificate.

use crate::harness::*;

#[test]
fn a_missing_bound_is_explained() {
    let home = Home::new();
    home.write("rows", "1 0:1\n3 0:2\n2 0:4\n");
    let train = "train rows --loss squared --l2 0";
    let result = home.run(&format!("{train} --json")).json();
    assert!(result["lower_bound"].is_null() && result["gap_candidate"].is_null(), "{result}");
    let reason = result["no_bound_reason"].as_str().unwrap();
    assert!(reason.contains("--l2") && home.run(train).ok().contains(reason), "{reason}");
}

#[test]
fn a_blend_is_not_called_proven() {
    let home = Home::new();
    let daemon = home.serve("--data-dir data --window auto");
    daemon.say(lines(0..300));
    let status = daemon.settled(300);
    assert_eq!(status["status"], "converged");
    assert_eq!(status["gap_candidate"], "all");
    let checkpoint = daemon.call("POST /v1/checkpoint").json();
    let path = home.path(checkpoint["path"].as_str().unwrap());
    let shown = home.run(&format!("checkpoints show {}", path.display())).ok();
    assert!(shown.contains("for the candidate \"all\"") && !shown.contains("proven"), "{shown}");
    let model = ansps::Model::load(path).unwrap();
    assert_eq!((model.gap(), model.candidate_gap()), (None, Some(status["gap"].as_f64().unwrap())));
}
