//! `ansps forget` and `ansps store compact`.

use serde_json::Value;

use crate::harness::*;

fn forget(home: &Home, daemon: &Daemon, selection: &str) -> Ran {
    home.run(&format!("forget --http {} {selection}", daemon.http))
}

/// A table with gaps, a column of users, and a label that follows from them.
fn people(rows: std::ops::Range<u64>) -> String {
    let row = |n: u64| {
        let mut random = fastrand::Rng::with_seed(n);
        let (age, user) = (random.u32(18..80), random.u32(0..20));
        let label = u32::from(age + 2 * user + random.u32(0..30) > 85);
        let age = if n.is_multiple_of(9) { "null".into() } else { age.to_string() };
        format!("{{\"label\":{label},\"age\":{age},\"user\":\"u{user}\",\"time\":{}}}\n", 1_700_000_000 + 3600 * n)
    };
    rows.map(row).collect()
}

/// Of one class of their own, on a scale of their own, and with a column of their own.
fn intruders(label: &str) -> String {
    let row = |n| {
        format!("{{\"label\":{label},\"age\":{n}00,\"user\":\"mallory\",\"odd\":{n},\"time\":{}}}\n", 1_700_900_000 + n)
    };
    (1..=150).map(row).collect()
}

fn is_on_disk(home: &Home, text: &str) -> bool {
    let mut files = std::fs::read_dir(home.path("ansps-data/store")).unwrap();
    files.any(|file| memchr::memmem::find(&std::fs::read(file.unwrap().path()).unwrap(), text.as_bytes()).is_some())
}

#[track_caller]
fn assert_same_problem(status: &Value, trained: &Value) {
    let number = |of: &Value, key: &str| of[key].as_f64().unwrap();
    assert_eq!((&status["classes"], &status["features"]), (&trained["classes"], &trained["features"]));
    assert_eq!(status["working_rows"], trained["working_rows"]);
    for key in ["l2", "objective"] {
        assert!((number(status, key) / number(trained, key) - 1.0).abs() < 2e-3, "{key}: {status} {trained}");
    }
}

#[test]
fn the_model_is_that_of_the_other_rows_alone_whatever_the_options() {
    for (options, label) in [
        ("--loss logistic", "1"),
        ("--task multiclass --class-weight balanced", "7"),
        ("--loss squared", "40"),
        ("--window 500 --l2 0.01", "0"),
        ("--window 20d", "0"),
        ("--cross age*user --ignore odd", "1"),
    ] {
        let home = Home::new();
        home.write("rest.json", people(0..700));
        let trained = home.run(&format!("train rest.json --json {options}")).json();
        let daemon = home.serve(options);
        daemon.say(people(0..400) + &intruders(label) + &people(400..700));
        daemon.settled(850);
        assert!(forget(&home, &daemon, "--where user=mallory").ok().starts_with("forgot 150 rows; 700 remain"));
        let status =
            daemon.status_when(|status| status["status"] == "converged" && status["features"] == trained["features"]);
        assert_same_problem(&status, &trained);
        assert_eq!((&status["forgotten_rows"], &status["forgetting"]), (&150.into(), &false.into()));
        assert!(!daemon.call("GET /v1/model").body.contains("mallory"), "{options}");

        // The freed columns go to new features, and a restart goes on from the checkpoint.
        daemon.say("{\"label\":1,\"age\":30,\"user\":\"new\",\"time\":1702520000}\n");
        daemon.settled(701);
        daemon.stop();
        home.run("store compact").ok();
        assert!(!is_on_disk(&home, "mallory") && is_on_disk(&home, "user=new"));
        let daemon = home.serve(options);
        let status = daemon.settled(701);
        assert!(home.read("log").contains("resumed from the checkpoint"), "{}", home.read("log"));
        home.write("all.json", home.run("store dump").ok());
        assert_same_problem(&status, &home.run(&format!("train all.json --json {options}")).json());
    }
}

#[test]
fn what_auto_made_of_forgotten_rows_is_made_again() {
    let options = "--auto --loss squared --key-columns user --interval 0.9";
    let home = Home::new();
    let daemon = home.serve(options);
    daemon.say(people(0..300) + &intruders("3") + &people(300..600));
    daemon.settled(750);
    forget(&home, &daemon, "--where user=mallory").ok();
    daemon.say(people(600..610));
    let status = daemon.settled(610);
    assert_eq!((&status["forgetting"], &status["working_rows"]), (&false.into(), &610.into()));
    assert_eq!(status["validation"]["overall"]["rows"], 760);
    daemon.stop();
    let model = home.run("export --model ansps-data/checkpoints/latest.ansps --format json").ok();
    assert!(model.contains("user=u1") && !model.contains("mallory") && !model.contains("odd"));
    let daemon = home.serve(options);
    daemon.settled(610);
    assert!(home.read("log").contains("resumed from the checkpoint"));
}

#[test]
fn a_forgotten_file_stays_forgotten_across_a_kill_however_it_came() {
    let home = Home::new();
    let daemon = home.serve("");
    for (name, rows) in [("a", 0..100), ("b", 100..150), ("c", 150..170)] {
        home.write(&format!("inbox/{name}.parquet"), parquet(rows.clone()));
        daemon.settled(rows.end);
    }
    home.write("sent.svm", lines(170..200));
    let send = |daemon: &Daemon| home.run(&format!("send sent.svm --json --to {}", daemon.socket)).json();
    send(&daemon);
    daemon.call("POST /v1/checkpoint").json();
    assert!(forget(&home, &daemon, "--file inbox/b.parquet --dry-run").ok().starts_with("would forget 50 rows"));
    assert_eq!(daemon.status()["stored_rows"], 200);
    forget(&home, &daemon, "--file ./inbox/../inbox/b.parquet").ok();
    forget(&home, &daemon, "--file sent.svm").ok();
    std::fs::remove_file(home.path("inbox/c.parquet")).unwrap();
    forget(&home, &daemon, "--file inbox/c.parquet").ok();
    forget(&home, &daemon, "--rows 1-10").ok();
    forget(&home, &daemon, "--rows 90").ok();
    home.run("store compact").fails(1, "in use");
    drop(daemon);

    assert!(home.run("store compact").ok().contains("latest.ansps"));
    home.write("inbox/copy.parquet", parquet(100..150));
    let daemon = home.serve("");
    assert_eq!(send(&daemon)["already_stored"], 30);
    wait_for("the copy", || (daemon.metric("ansps_files_total{outcome=\"duplicate\"}") > 0.0).then_some(()));
    assert_eq!(daemon.settled(89)["forgotten_rows"], 111);
    assert_eq!(home.run("store dump").ok(), lines(10..99));
}

#[test]
fn a_selection_that_is_malformed_or_matches_nothing_changes_nothing() {
    let home = Home::new();
    home.write("token", "secret");
    home.write("ids", "a\n");
    let daemon = home.serve("--token-file token");
    let post = |body: &str| daemon.request("POST /v1/forget", "Authorization: Bearer secret\r\n", body);
    daemon.request("POST /v1/samples", "Authorization: Bearer secret\r\n", people(0..50)).json();
    forget(&home, &daemon, "--rows 1-5").fails(1, "token");
    for (selection, code, message) in [
        ("", 2, "required"),
        ("--rows 5-2", 1, "FROM-TO"),
        ("--rows 0-2", 1, "counted from 1"),
        ("--rows 51-60", 1, "the store has 50 rows"),
        ("--where user", 2, "COLUMN=VALUE"),
        ("--where user=u1 --where user=u2", 2, "twice"),
        ("--where user=u", 1, "no row matches"),
        ("--where age=0", 1, "no row matches"),
        ("--ids ids", 1, "--id-column"),
        ("--ids absent", 1, "absent"),
        ("--file absent.parquet", 1, "no row matches"),
    ] {
        forget(&home, &daemon, &format!("--token-file token {selection}")).fails(code, message);
    }
    for body in ["", "{}", "[]", r#"{"rows":"1-5","dryrun":true}"#, r#"{"where":{"user":null}}"#] {
        assert_eq!(post(body).status, 400, "{body}");
    }
    let count =
        |values: &str| post(&format!(r#"{{"where":{values},"dry_run":true}}"#)).json()["rows"].as_u64().unwrap();
    let lines_with = |text: &str| people(0..50).matches(text).count() as u64;
    assert_eq!(count(r#"{"label":1}"#), lines_with("\"label\":1"));
    assert_eq!(count(r#"{"time":"2023-11-14T23:13:20Z"}"#), 1);
    let age = serde_json::from_str::<Value>(&people(1..2)).unwrap()["age"].clone();
    assert_eq!(count(&format!(r#"{{"age":{age}}}"#)), lines_with(&format!("\"age\":{age},")));
    assert_eq!(home.run("store verify --json").json()["rows"], 50);
}
