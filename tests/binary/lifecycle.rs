//! Restarts, checkpoints, retention, repair and backup.

use std::process::Command;

use serde_json::json;

use crate::harness::*;

fn trained(rows: u64, options: &str) -> (Home, serde_json::Value) {
    let home = Home::new();
    let daemon = home.serve(options);
    daemon.say(lines(0..rows));
    let status = daemon.settled(rows);
    daemon.stop();
    (home, status)
}

#[test]
fn a_restart_resumes_and_a_change_of_options_retrains() {
    let (home, before) = trained(5000, "");
    let same = home.serve("").settled(5000);
    for key in ["objective", "gap", "model_version", "validation", "certified_rows", "working_rows"] {
        assert!(!before[key].is_null(), "{key}");
        assert_eq!(same[key], before[key], "{key}");
    }
    assert_eq!(same["fev"], 0);

    let other = home.serve("--loss logistic --l2 0.01").settled(5000);
    assert!(home.read("log").contains("retraining from the store, because the options have changed"));
    home.write("all.svm", lines(0..5000));
    let expected = home.run("train all.svm --loss logistic --l2 0.01 --json").json();
    assert!((other["objective"].as_f64().unwrap() / expected["objective"].as_f64().unwrap() - 1.0).abs() < 1e-3);
    assert!(other["model_version"].as_u64().unwrap() > before["model_version"].as_u64().unwrap());
}

#[test]
fn the_paper_preset_reaches_every_row_of_a_stream() {
    let home = Home::new();
    let daemon = home.serve("--preset paper");
    for rows in [1000, 2000, 2001] {
        daemon.say(
            "1 1:1 2:0.5\n0 2:1\n1 1:0.25\n"
                .split_inclusive('\n')
                .cycle()
                .take(if rows == 2001 { 1 } else { 1000 })
                .collect::<String>(),
        );
        assert_eq!(daemon.settled(rows)["working_rows"], rows);
    }
    assert!(daemon.metric("ansps_enlargements_total") > 10.0);
}

#[test]
fn checkpoints_come_on_a_timer_and_a_damaged_one_is_passed_over() {
    let home = Home::new();
    let daemon = home.serve("--checkpoint-interval 20ms --keep-checkpoints 3");
    for part in 0..5 {
        daemon.say(lines(part * 100..(part + 1) * 100));
        daemon.settled((part + 1) * 100);
        daemon.status_when(|status| status["checkpoint"]["version"] == status["model_version"].as_u64().unwrap());
    }
    daemon.stop();
    let listed = home.run("checkpoints list --json").json();
    let paths: Vec<&str> =
        listed["checkpoints"].as_array().unwrap().iter().map(|entry| entry["path"].as_str().unwrap()).collect();
    assert_eq!((paths.len(), home.bytes(paths[0])), (3, home.bytes("ansps-data/checkpoints/latest.ansps")));

    home.flip_a_byte(paths[0]);
    home.serve("").settled(500);
    assert!(home.read("log").contains("is damaged") && home.read("log").contains("resumed from the checkpoint"));
    paths[1..].iter().for_each(|path| home.flip_a_byte(path));
    home.serve("").settled(500);
    assert!(home.read("log").contains("no usable checkpoint"));
    home.write(paths[0], b"ANSPSMDL\x63\0\0\0 a later layout");
    run(&mut home.serve_command("")).fails(1, "model format version 99");
}

#[test]
fn a_pinned_checkpoint_is_served_across_restarts_until_unpinned() {
    let home = Home::new();
    let mut daemon = home.serve("");
    daemon.say("1 1:1\n0 2:1\n".repeat(20));
    daemon.settled(40);
    let (version, good) = (daemon.call("POST /v1/checkpoint").json()["version"].clone(), daemon.say("1:1\n"));
    daemon.say("0 1:1\n1 2:1\n".repeat(200));
    home.run(&format!("checkpoints pin {version} --http {}", daemon.http)).ok();
    home.run(&format!("checkpoints pin 999999 --http {}", daemon.http)).fails(1, "no checkpoint of version 999999");
    drop(daemon);
    daemon = home.serve("");
    assert_eq!((&daemon.settled(440)["stand_in"], daemon.say("1:1\n")), (&json!("pinned"), good));
    home.run(&format!("checkpoints unpin --http {}", daemon.http)).ok();
    assert!(daemon.say("1:1\n")[0].starts_with('-'));
}

#[test]
fn an_initial_model_is_served_until_the_store_has_as_many_rows() {
    let home = Home::new();
    home.write("old.svm", "1 1:1\n0 2:1\n".repeat(50));
    home.run("train old.svm --model old.ansps").ok();
    let daemon = home.serve("--initial-model old.ansps");
    for (rows, sign) in [(98, 1.0), (2, -1.0)] {
        daemon.say("0 1:1\n1 2:1\n".repeat(rows / 2));
        daemon.status_when(|status| status["status"] == "converged");
        assert_eq!(daemon.say("1:1\n")[0].parse::<f64>().unwrap().signum(), sign);
    }
}

#[test]
fn retention_drops_old_rows_from_the_store_and_the_model() {
    let home = Home::new();
    let daemon = home.serve("--retain-size 200kB");
    home.write("inbox/a.parquet", parquet(0..1000));
    daemon.settled(1000);
    (1..30).for_each(|part| drop(daemon.say(lines(part * 1000..(part + 1) * 1000))));
    let status = daemon
        .status_when(|status| status["status"] == "converged" && status["certified_rows"] == status["stored_rows"]);
    let dropped = status["store"]["dropped_rows"].as_u64().unwrap();
    assert!(dropped > 20_000 && status["store"]["bytes"].as_u64().unwrap() <= 200_000);
    daemon.stop();
    std::fs::rename(home.path("inbox/a.parquet"), home.path("inbox/b.parquet")).unwrap();
    let daemon = home.serve("");
    wait_for("the old file to be known", || {
        (daemon.metric("ansps_files_total{outcome=\"duplicate\"}") == 1.0).then_some(())
    });
    assert!(daemon.settled(30_000 - dropped)["fev"] == 0 && home.run("store dump").ok() == lines(dropped..30_000));
}

#[test]
fn damage_stops_the_daemon_until_it_is_repaired() {
    let (home, _) = trained(20_000, "");
    assert_eq!(home.run("store verify --json").json()["rows"], 20_000);
    let segment = "ansps-data/store/00000000000000000000.segment";
    home.flip_a_byte(segment);
    let damaged = home.bytes(segment);
    run(&mut home.serve_command("")).fails(1, "ansps store repair --data-dir ansps-data");
    home.run("store verify").fails(1, &format!("{segment} is damaged at offset"));
    home.run("store dump").fails(1, "is damaged");

    home.run("store repair").ok();
    assert!(home.bytes(&segment.replace("store/", "store.damaged-1/")) == damaged);
    let saved = home.run("store verify --json").json()["rows"].as_u64().unwrap();
    assert!((19_400..20_000).contains(&saved), "{saved}");
    let daemon = home.serve("");
    daemon.settled(saved);
    home.run("store repair").fails(1, "in use by another ansps process");
    run(&mut home.serve_command("")).fails(1, "in use by another ansps process");
}

#[test]
fn a_backup_taken_under_load_restores_every_row_acknowledged_before_it() {
    let home = Home::new();
    let daemon = home.serve("--segment-size 100kB --checkpoint-interval 10ms");
    daemon.say(lines(0..20_000));
    daemon.call("POST /v1/checkpoint").json();
    let docs = include_str!("../../docs/operations.md");
    let script =
        docs.split("```sh\n").find(|block| block.contains("backup/store")).unwrap().split("```").next().unwrap();
    std::thread::scope(|scope| {
        let script = script.replace("ansps store", &format!("{BINARY} store"));
        let mut shell = Command::new("sh");
        shell.args(["-ec", &script]).current_dir(home.path(""));
        let backup = scope.spawn(move || run(&mut shell).ok());
        // The load lasts as long as the backup does.
        for part in (20..).take_while(|&part| part < 60 || !backup.is_finished()) {
            assert_eq!(daemon.say(lines(part * 1000..(part + 1) * 1000)).len(), 1000);
        }
    });
    drop(daemon);
    let restored = home.serve("--data-dir backup").status_when(|status| status["status"] == "converged")["stored_rows"]
        .as_u64()
        .unwrap();
    assert!(restored >= 20_000 && home.run("store dump --data-dir backup").ok() == lines(0..restored));
    assert!(home.read("log").contains("resumed from the checkpoint"));
}
