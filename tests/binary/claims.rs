//! What is refused claims nothing, what is spelled anew is the same class, and memory has its limit.

use crate::harness::{Daemon, Home, lines, parquet, sorted, wait_for};

fn errors(replies: &[String]) -> Vec<bool> {
    replies.iter().map(|reply| reply.starts_with("error")).collect()
}

fn warnings(daemon: &Daemon) -> String {
    daemon.status()["warnings"].to_string()
}

fn stored_labels(home: &Home) -> String {
    let label = |line: &str| match serde_json::from_str::<serde_json::Value>(line) {
        Ok(row) => row["label"].as_str().unwrap().to_owned(),
        Err(_) => line.split(' ').next().unwrap().to_owned(),
    };
    home.run("store dump").ok().lines().map(label).collect::<Vec<_>>().join(" ")
}

#[test]
fn a_refused_row_claims_no_class_and_no_feature() {
    let home = Home::new();
    let daemon = home.serve("--max-features 2");
    let replies = daemon.say("7 1:1 2:1 3:1\n0 1:1\n1 1:1\n5 8:1\n1 2:1\n");
    assert_eq!(errors(&replies), [true, false, false, true, false]);
    home.write("rows.svm", "7 1:1 2:1 3:1\n0 1:1\n1 2:1\n");
    let trained = home.run("train rows.svm --max-features 2 --skip-bad-rows --json").json();
    assert_eq!(trained["classes"], serde_json::json!([0, 1]));
}

#[test]
fn a_key_belongs_to_the_first_rows_that_are_stored_under_it() {
    let home = Home::new();
    let daemon = home.serve("--classes 0,1");
    let post = |key: u32, body: &str| daemon.request("POST /v1/samples", &format!("Idempotency-Key: {key}\r\n"), body);
    assert_eq!(["1 1:x\n", "7 1:1\n7 1:2\n"].map(|body| post(0, body).status), [422; 2]);
    assert_eq!(post(0, "1 1:1\n").json()["stored"], 1);
    for key in 1..20 {
        let mut statuses = std::thread::scope(|scope| {
            [0..200, 200..400]
                .map(|rows| scope.spawn(move || post(key, &lines(rows)).status))
                .map(|post| post.join().unwrap())
        });
        statuses.sort_unstable();
        assert_eq!(statuses, [200, 422]);
    }
    assert_eq!(daemon.status()["stored_rows"], 1 + 19 * 200);
}

#[test]
fn a_file_that_meets_a_limit_is_completed_under_a_higher_one() {
    let home = Home::new();
    home.write("inbox/a.parquet", parquet(0..30_000));
    for limit in ["--classes 5,6", "--max-features 1", "--max-features 30", "--max-memory 1MB"] {
        let daemon = home.serve(limit);
        daemon.status_when(|status| status["bad_files"].as_array().is_some_and(|files| !files.is_empty()));
    }
    let daemon = home.serve("");
    daemon.status_when(|status| status["stored_rows"] == 30_000);
    daemon.stop();
    assert_eq!(sorted(&home.run("store dump").ok()), sorted(&lines(0..30_000)));
}

#[test]
fn a_small_file_whose_rows_were_all_rejected_is_taken_after_a_restart() {
    let home = Home::new();
    home.write("inbox/a.parquet", parquet(0..10));
    let daemon = home.serve("--classes 5,6");
    daemon.status_when(|status| status["rejected_rows"] == 10);
    daemon.stop();
    home.serve("").settled(10);
}

#[test]
fn a_sent_file_goes_on_from_the_row_that_a_limit_refused() {
    let home = Home::new();
    home.write("rows.svm", lines(0..30_000));
    let send = |daemon: Daemon| home.run(&format!("send rows.svm --to {}", daemon.socket));
    send(home.serve("--classes 5,6")).fails(1, "bad rows");
    send(home.serve("--max-memory 1MB")).fails(1, "--max-memory");
    send(home.serve("")).ok();
    assert_eq!(sorted(&home.run("store dump").ok()), sorted(&lines(0..30_000)));
}

#[test]
fn memory_refuses_rows_by_name_while_scoring_goes_on() {
    let home = Home::new();
    let options = "--task multiclass --max-memory 2MB";
    let daemon = home.serve(options);
    let classes: String = (0..20).map(|label| format!("{label} 1:1\n")).collect();
    let wide: String = (2..2000).map(|feature| format!(" {feature}:1")).collect();
    let replies = daemon.say(format!("{classes}77{wide}\n3 2:1\n1:1\n"));
    assert_eq!(errors(&replies[19..]), [false, true, false, false]);
    assert!(replies[20].contains("--max-memory") && warnings(&daemon).contains("--max-memory"));
    assert!(daemon.say("3 1:1\n".repeat(3000))[2999].contains("--max-memory"));
    daemon.stop();
    home.serve(options).stop();
    home.run("serve --listen 127.0.0.1:0 --http 127.0.0.1:0 --max-memory 1MB").fails(1, "raise --max-memory");

    home.write("rows.svm", format!("{classes}0{wide}\n"));
    for command in ["train", "replay"] {
        home.run(&format!("{command} rows.svm --max-memory 2MB")).fails(1, "rows.svm:21: the row would pass");
    }
}

#[test]
fn rows_that_retention_drops_give_their_memory_back() {
    let home = Home::new();
    let daemon = home.serve("--max-memory 100kB --retain-age 1s");
    assert!(daemon.say(lines(0..5000)).iter().any(|reply| reply.contains("--max-memory")));
    wait_for("room", || (!errors(&daemon.say(lines(0..500))).contains(&true)).then_some(()));
}

#[test]
fn labels_spelled_another_way_are_the_same_classes() {
    for (sent, stored, warning) in [
        ("true false 1 0 -1 +1 YES no", "true false true false false true true false", None),
        ("1 false True 0", "1 0 1 0", None),
        ("-1 1 false yes", "-1 1 -1 1", None),
        ("Yes false NO 1", "Yes No No Yes", None),
        ("spam ham Spam HAM", "spam ham spam ham", None),
        ("1 0 -1 1 -1", "1 0 0 1 0", Some("--task multiclass")),
        ("spam ham 1", "spam ham", Some("--classes")),
    ] {
        let home = Home::new();
        let daemon = home.serve("");
        daemon.say(sent.split(' ').map(|label| format!("{label} 1:1\n")).collect::<String>());
        let warnings = warnings(&daemon);
        assert!(warning.map_or(warnings == "[]", |option| warnings.contains(option)), "{sent}: {warnings}");
        daemon.stop();
        assert_eq!(stored_labels(&home), stored);
    }
}

#[test]
fn training_warns_of_doubtful_labels_and_times() {
    let home = Home::new();
    let log = |rows: String, options: &str| {
        home.write("rows", rows);
        let ran = home.run(&format!("train rows {options}"));
        assert_eq!(ran.code, 0, "{}", ran.err);
        ran.err
    };
    let labelled = |labels: std::ops::Range<i32>| labels.map(|label| format!("{label} 1:{label}\n")).collect();
    assert!(log(labelled(0..30), "").contains("--task regression"));
    assert!(!log(labelled(0..30), "--task multiclass").contains("regression"));
    assert!(log(labelled(-1..2), "").contains("--positive 1"));
    assert!(log(labelled(0..2), "--window 30d").contains("--time-column"));
    for stray in [1970, 2124] {
        let row = |year, day| format!("{{\"label\":{},\"a\":{day},\"time\":\"{year}-01-{day:02}\"}}\n", day % 2);
        let rows = (1..29).map(|day| row(if day == 9 { stray } else { 2024 }, day)).collect();
        assert!(log(rows, "--window 7d").contains(&format!("{stray}-01-09")));
    }
}

#[test]
fn a_window_that_followed_strays_is_filled_again_and_a_restart_agrees() {
    let home = Home::new();
    let rows = |hours: std::ops::Range<u64>| -> String {
        let time = |hour| 1_700_000_000 + 3600 * hour;
        hours.map(|hour| format!("{{\"label\":{},\"a\":{},\"time\":{}}}\n", hour % 2, hour % 7, time(hour))).collect()
    };
    let daemon = home.serve("--window 100h");
    let mut stored = 0;
    for (hours, working) in [(0..300, 100), (900_000..900_060, 60), (300..340, 100)] {
        stored += hours.end - hours.start;
        daemon.say(rows(hours));
        daemon.status_when(|status| status["stored_rows"] == stored && status["working_rows"] == working);
    }
    daemon.settled(stored);
    daemon.stop();
    assert_eq!(home.serve("--window 100h").settled(stored)["working_rows"], 100);
}
