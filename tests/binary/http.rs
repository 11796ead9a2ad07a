//! The HTTP routes.

use std::collections::BTreeSet;

use crate::harness::*;

#[test]
fn samples_come_in_any_format_and_once_for_a_key() {
    let home = Home::new();
    let daemon = home.serve("");
    let post = |headers: &str, body: &[u8]| daemon.request("POST /v1/samples", headers, body);
    assert_eq!(post("", &parquet(0..100)).json()["stored"], 100);
    let mixed = post("", (lines(100..110) + "1:1\n{\"label\":1,\"x\":[]}").as_bytes()).json();
    assert_eq!((&mixed["stored"], &mixed["rejected"], &mixed["errors"][1]["row"]), (&10.into(), &2.into(), &12.into()));
    assert_eq!(post("", b"1 2\n").status, 422);
    assert_eq!(post("", b"a,b\n1,2\n").status, 400);
    assert_eq!(post("", &parquet(0..100)[..200]).status, 400);

    const KEY: &str = "Idempotency-Key: k\r\n";
    assert_eq!(post(KEY, lines(110..150).as_bytes()).json()["stored"], 40);
    drop(daemon);
    let daemon = home.serve("");
    assert_eq!(daemon.request("POST /v1/samples", KEY, lines(110..150)).json()["duplicates"], 40);
    assert_eq!(daemon.request("POST /v1/samples", KEY, lines(110..160)).status, 422);
    let cut_off = Answer::parse(&exchange(
        &daemon.http,
        b"POST /v1/samples HTTP/1.1\r\nContent-Length: 99\r\n\r\n1 1:1\n0 2:0.1",
    ));
    assert_eq!(cut_off.status, 400);
    assert_eq!(home.run("store dump").ok(), lines(0..150));
}

#[test]
fn the_socket_the_route_and_the_checkpoint_predict_alike() {
    let home = Home::new();
    let daemon = home.serve("--loss logistic");
    daemon.say(lines(0..2000));
    daemon.settled(2000);
    home.write("new.svm", "1:1 21:0.5\nnonsense here\n19:1 39:0.5 555:1\n");
    let answer = daemon.request("POST /v1/predict", "", home.read("new.svm")).json();
    let checkpoint = daemon.call("POST /v1/checkpoint").json();
    let printed = home
        .run(&format!("predict new.svm --probability --skip-bad-rows --model {}", checkpoint["path"].as_str().unwrap()))
        .ok();
    let replies = daemon.say(home.read("new.svm"));
    for (at, label) in [(0, 0.0), (2, 1.0)] {
        let columns: Vec<f64> =
            printed.lines().nth(at).unwrap().split('\t').map(|column| column.parse().unwrap()).collect();
        let served = ["label", "score", "probability"].map(|key| answer["predictions"][at][key].as_f64().unwrap());
        assert!(
            columns[0] == label && columns.iter().zip(served).all(|(a, b)| (a - b).abs() < 1e-5),
            "{columns:?} {served:?}"
        );
        assert_eq!(replies[at].parse(), Ok(columns[1]));
    }
    assert!(answer["predictions"][1]["error"].is_string() && daemon.status()["stored_rows"] == 2000);
}

#[test]
fn the_model_route_takes_a_format_and_honours_its_etag() {
    let home = Home::new();
    let daemon = home.serve("--export json,parquet");
    daemon.say(lines(0..500));
    daemon.settled(500);
    let first = daemon.call("GET /v1/model");
    assert_eq!(first.json()["classes"], serde_json::json!([0, 1]));
    let condition =
        format!("If-None-Match: {}\r\n", first.head.lines().find_map(|line| line.strip_prefix("etag: ")).unwrap());
    assert_eq!(daemon.request("GET /v1/model", &condition, "").status, 304);
    assert!(daemon.request("GET /v1/model?format=parquet", &condition, "").body.starts_with("PAR1"));
    assert!(daemon.call("GET /v1/model?format=liblinear").body.contains("the model has id 0"));
    assert_eq!(daemon.call("GET /v1/model?format=xml").status, 400);
    daemon.stop();
    assert_eq!(home.read("ansps-data/checkpoints/latest.json"), first.body);

    let daemon = home.serve("");
    assert_eq!(daemon.request("GET /v1/model", &condition, "").status, 304);
    daemon.say(lines(500..510));
    daemon.settled(510);
    assert_eq!(daemon.request("GET /v1/model", &condition, "").status, 200);
}

#[test]
fn the_documented_metrics_are_the_exported_ones() {
    let mut exported = BTreeSet::new();
    for options in ["--window auto", "--task regression --interval 0.9"] {
        let home = Home::new();
        let daemon = home.serve(options);
        daemon.say(lines(0..300));
        daemon.settled(300);
        assert_eq!(
            (daemon.metric("ansps_working_rows"), daemon.metric("ansps_rows_stored_total{source=\"socket\"}")),
            (300.0, 300.0)
        );
        assert!(daemon.metric("ansps_fev_total") >= 300.0 && daemon.metric("ansps_gap") <= 1e-3);
        let text = daemon.call("GET /metrics").body;
        exported
            .extend(text.lines().filter_map(|line| Some(line.strip_prefix("# TYPE ")?.split(' ').next()?.to_owned())));
    }
    let documented = include_str!("../../docs/metrics.md").lines().filter(|line| line.starts_with("| `ansps_"));
    let documented = documented.flat_map(|line| line.split('|').nth(1).unwrap().split('`').skip(1).step_by(2));
    let shown = |name: &String| !name.starts_with("ansps_process_");
    exported.retain(shown);
    assert_eq!(documented.map(str::to_owned).filter(shown).collect::<BTreeSet<_>>(), exported);
}

#[test]
fn a_request_that_does_not_mean_what_it_seems_to_is_told_so() {
    let home = Home::new();
    let daemon = home.serve("");
    let post = |headers: &str, body: &str| daemon.request("POST /v1/samples", headers, body).status;
    const CURL: &str = "User-Agent: curl/8\r\nContent-Type: application/x-www-form-urlencoded\r\n";
    assert_eq!(post(CURL, &"1 1:1".repeat(100)), 400);
    assert_eq!([post(CURL, "1 1:1"), post(CURL, &lines(0..100))], [200; 2]);
    assert_eq!(["1 5 | a", "1 50 | a"].map(|row| post("Idempotency-Key: k\r\n", row)), [200, 422]);

    daemon.settled(102);
    let answer = daemon.request("POST /v1/predict", "", "{\"a\":\"1\",\"1\":1,\"date\":\"soon\"}\na=1&b=2\n").json();
    assert_eq!(answer["unknown_features"], serde_json::json!(["a=1"]));
    assert!(answer["predictions"][0]["score"].is_number() && answer["predictions"][1]["error"].is_string(), "{answer}");
}
