//! A stream of ever new ids under retention.

use std::ops::Range;

use crate::harness::*;

/// Each user comes in ten rows running, and decides their label.
fn visits(rows: Range<u64>) -> String {
    let line = |row: u64| format!("{{\"label\":{},\"user\":\"u{}\",\"hour\":{}}}\n", row / 10 % 2, row / 10, row % 7);
    rows.map(line).collect()
}

#[test]
fn ids_that_no_kept_row_has_are_freed_and_their_weights_go_to_no_other() {
    for options in ["--loss logistic", "--loss logistic --window 1000 --categorical hour"] {
        let options = format!("--retain-size 100kB {options}");
        let home = Home::new();
        let settle = |daemon: &Daemon| daemon.status_when(|status| status["status"] == "converged");
        let daemon = home.serve(&options);
        for part in 0..60 {
            daemon.say(visits(500 * part..500 * (part + 1)));
            if part == 30 {
                daemon.call("POST /v1/checkpoint").json();
            }
        }
        settle(&daemon);
        // The checkpoint knows other users in the same columns.
        drop(daemon);
        let daemon = home.serve(&options);
        daemon.say(visits(30_000..30_500));
        let status = settle(&daemon);
        assert!(status["features"].as_u64().unwrap() < 500, "{options}: {}", status["features"]);

        let score = |user: u64| {
            let row = format!("{{\"user\":\"u{user}\",\"hour\":1}}");
            daemon.request("POST /v1/predict", "", row).json()["predictions"][0]["score"].as_f64().unwrap()
        };
        assert!((2960..3050).all(|user| (score(user) > 0.0) == (user % 2 == 1)), "{options}");
        assert!((0..2500).step_by(97).all(|user| score(user) == score(9999)), "{options}");
        daemon.stop();

        let dump = home.run("store dump").ok();
        assert!(dump.lines().count() >= 900, "{options}: the users that were scored above are kept");
        let mut newest_first = dump.lines().rev().zip((0..30_500).rev());
        assert!(newest_first.all(|(line, row)| line.contains(&format!("\"user=u{}\"", row / 10))), "{options}");
    }
}

#[test]
fn a_vanished_column_leaves_no_fill_to_the_feature_that_takes_its_place() {
    let home = Home::new();
    let daemon = home.serve("--retain-size 100kB --loss squared");
    let send = |rows: Range<u64>, label: u64, more: &dyn Fn(u64) -> String| {
        daemon.say(
            rows.map(|n| format!("{{\"label\":{},\"x\":{}{}}}\n", label + n % 5, n % 5, more(n))).collect::<String>(),
        );
    };
    send(0..500, 10, &|n| format!(",\"old\":{}", 45 + n % 11));
    for part in 1..16 {
        send(500 * part..500 * (part + 1), 10, &|_| String::new());
    }
    daemon.status_when(|status| status["features"] == 1);
    send(0..100, 15, &|_| ",\"city\":\"Oslo\"".into());
    daemon.status_when(|status| status["status"] == "converged");
    let score =
        |row: &str| daemon.request("POST /v1/predict", "", row).json()["predictions"][0]["score"].as_f64().unwrap();
    assert!((score("{\"x\":2}") - 12.0).abs() < 0.2 && (score("{\"x\":2,\"city\":\"Oslo\"}") - 17.0).abs() < 0.2);
}
