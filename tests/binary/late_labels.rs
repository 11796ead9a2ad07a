//! Rows and labels that come apart, under `--id-column`.

use std::collections::BTreeMap;

use serde_json::Value;

use crate::harness::*;

const IDS: &str = "--id-column request --loss logistic";

fn is_click(n: u64) -> bool {
    fastrand::Rng::with_seed(n).u64(0..10) < 1 + 2 * (n % 4)
}

fn impression(n: u64) -> String {
    format!("'r{n}|ad a{}\n", n % 4)
}

fn click(n: u64) -> String {
    format!("{} 'r{n}|\n", u8::from(is_click(n)))
}

fn log_loss(score: f64, is_positive: bool) -> f64 {
    (1.0 + if is_positive { -score } else { score }.exp()).ln()
}

#[test]
fn validation_judges_the_score_that_was_served_and_held_rows_outlive_a_kill() {
    let home = Home::new();
    let mut daemon = home.serve(IDS);
    let mut served = Vec::new();
    for round in 0..4 {
        let replies = daemon.say((100 * round..100 * round + 100).map(impression).collect::<String>());
        served.extend(replies.iter().map(|reply| reply.split(' ').next().unwrap().parse::<f64>().unwrap()));
        if round > 0 {
            daemon.say((100 * round - 100..100 * round).map(click).collect::<String>());
            daemon.settled(100 * round);
        }
    }
    daemon.call("POST /v1/checkpoint").json();
    drop(daemon);
    daemon = home.serve(IDS);
    assert_eq!(daemon.status()["held_rows"], 100);
    daemon.say((300..400).map(click).collect::<String>());
    let status = daemon.settled(400);
    let expected = (0..).zip(served).map(|(n, score)| log_loss(score, is_click(n))).sum::<f64>() / 400.0;
    assert!((status["validation"]["overall"]["loss"].as_f64().unwrap() - expected).abs() < 1e-6, "{status}");
    assert_eq!((&status["held_rows"], &status["features"]), (&0.into(), &4.into()));
    assert_eq!(daemon.metric("ansps_label_delay_seconds_count"), 100.0);
}

#[test]
fn a_row_gets_the_default_label_or_is_dropped_and_a_late_label_corrects_it() {
    let home = Home::new();
    let daemon = home.serve(&format!("{IDS} --label-timeout 1s --default-label 0"));
    daemon.say("'a|x\n'b|y\n1 'a|\n1 'nobody|\n");
    let status = daemon.status_when(|status| status["labels"]["unmatched"] == 1);
    assert_eq!((&status["stored_rows"], &status["labels"]["expired_rows"]), (&2.into(), &1.into()));
    assert!(home.run("store dump").ok().contains(r#"{"label":0,"@id":"b""#));
    daemon.say("1 'b|\n");
    assert_eq!(daemon.status()["labels"]["corrected"], 1);
    drop(daemon);

    let daemon = home.serve(&format!("{IDS} --label-timeout 1s"));
    daemon.say("'c|z\n");
    daemon.status_when(|status| status["labels"]["expired_rows"] == 1);
    drop(daemon);
    let status = home.serve(IDS).status();
    assert_eq!([&status["stored_rows"], &status["held_rows"], &status["labels"]["waiting"]], [2, 0, 0]);
    home.run("serve --id-column id --default-label 0").fails(2, "--label-timeout");
    home.run("train x --label-timeout 1h").fails(2, "--id-column");
}

#[test]
fn an_id_is_the_same_in_every_format_and_by_every_way_in() {
    let home = Home::new();
    let daemon = home.serve(&format!("{IDS} --label-column clicked --feature-columns price"));
    home.write("rows.csv", "request,price,note\n007,1.5,a\n12,,b\n9007199254740993,3,c\n");
    assert_eq!(home.run(&format!("send rows.csv --json --to {}", daemon.socket)).json()["rows"], 3);
    let scored = daemon.request("POST /v1/predict", "", "{\"request\":\"web\",\"price\":2}\n{\"price\":2}\n").json();
    assert_eq!(scored["predictions"].as_array().unwrap().len(), 2);
    assert_eq!(daemon.status()["held_rows"], 4);

    let labels = r#"[{"request":"007","clicked":1},{"request":12.0,"clicked":0},{"request":7,"clicked":0},
        {"request":9007199254740993,"clicked":1},{"request":1e17,"clicked":1},{"request":"web","clicked":null}]"#;
    let answer = daemon.request("POST /v1/samples", "", labels).json();
    assert_eq!([&answer["joined"], &answer["waiting"], &answer["rejected"]], [3, 1, 2], "{answer}");
    let answer = daemon.request("POST /v1/samples", "", "request,clicked\nweb,0\n007,1\n12,1\n").json();
    assert_eq!([&answer["joined"], &answer["duplicates"], &answer["corrected"]], [1, 1, 1], "{answer}");
    assert!(daemon.settled(4)["warnings"].as_array().unwrap().is_empty());

    daemon.say("{\"request\":\"web\",\"price\":99}\n");
    assert!(daemon.status()["warnings"][0].as_str().unwrap().contains("came again with other features"));
}

#[test]
fn a_row_that_cannot_take_the_default_label_holds_no_other_up() {
    let home = Home::new();
    let daemon = home.serve(&format!("{IDS} --label-timeout 200ms --default-label 0 --max-features 2"));
    daemon.say("'wide| a b c\n'narrow| a\n1 'nobody|\n");
    let status = daemon.status_when(|status| status["labels"]["unmatched"] == 1);
    assert_eq!([&status["stored_rows"], &status["held_rows"], &status["labels"]["expired_rows"]], [1, 0, 2]);
    assert!(home.read("ansps-data/rejected.jsonl").contains("wide"));
}

#[test]
fn a_corrected_row_frees_its_class_and_belongs_to_all_its_files() {
    let home = Home::new();
    let daemon = home.serve(IDS);
    for (name, text) in [("rows", "'a| x\n'b| y\n"), ("labels", "oops 'a|\nyes 'b|\n"), ("mended", "yes 'a|\n")] {
        home.write(name, text);
        home.run(&format!("send {name} --to {}", daemon.socket)).ok();
    }
    assert!(!daemon.say("no 'a|\n")[0].starts_with("error"));
    let count = |name: &str| home.run(&format!("forget --file {name} --dry-run --json --http {}", daemon.http)).json();
    assert_eq!(["rows", "labels", "mended"].map(|name| count(name)["rows"].clone()), [2, 2, 1]);

    let predict = || daemon.request("POST /v1/predict", "Idempotency-Key: k\r\n", "'c| x\n").json();
    predict();
    daemon.request("POST /v1/forget", "", r#"{"ids":["c"]}"#).json();
    predict();
    assert_eq!(daemon.status()["held_rows"], 0);
}

#[test]
fn a_row_whose_values_are_all_zero_is_no_mere_label() {
    let home = Home::new();
    let daemon = home.serve("--id-column request");
    home.write("zeros", "1 'a| x:0\n-1 'b| x:1\n");
    home.run(&format!("send zeros --to {}", daemon.socket)).ok();
    daemon.say("1 'c| x:0\n1 'd|\n");
    assert_eq!(daemon.settled(3)["labels"]["waiting"], 1);
}

#[test]
fn an_interval_owes_nothing_to_scores_that_forgotten_rows_had_spoiled() {
    let home = Home::new();
    let daemon = home.serve("--id-column request --loss squared --interval 0.9");
    let label = |n: u64| (n % 2) as f64 + fastrand::Rng::with_seed(n).f64();
    daemon
        .say((0..600).map(|n| format!("{} '{n}| x:{}\n", label(n) + (n / 300 * 30) as f64, n % 2)).collect::<String>());
    daemon.settled(600);
    daemon.say((600..900).map(|n| format!("'{n}| x:{}\n", n % 2)).collect::<String>());
    daemon.say((600..900).map(|n| format!("{} '{n}|\n", label(n))).collect::<String>());
    daemon.request("POST /v1/forget", "", r#"{"rows":"301-600"}"#).json();
    daemon.settled(600);
    let prediction = daemon.request("POST /v1/predict", "", "| x:1\n").json()["predictions"][0].take();
    assert!(prediction["lower"].as_f64() > Some(0.7) && prediction["upper"].as_f64() < Some(2.3), "{prediction}");
}

/// The sales of a level that wanders, so that the history says much, each day apart from its label.
fn sales(day: u64) -> [String; 2] {
    let level: f64 = (0..=day).map(|day| fastrand::Rng::with_seed(day).f64() - 0.5).sum();
    let row = format!("{{\"request\":{day},\"time\":{},\"price\":{}}}\n", 1_700_000_000 + 86_400 * day, day % 3);
    [row, format!("{{\"request\":{day},\"label\":{}}}\n", 50.0 + level)]
}

#[test]
fn under_auto_a_row_is_learned_with_the_features_that_it_was_scored_with() {
    let home = Home::new();
    let daemon = home.serve("--id-column request --auto --loss squared");
    daemon.say((0..60).flat_map(sales).collect::<String>());
    daemon.say((60..200).map(|day| sales(day)[0].clone()).collect::<String>());
    daemon.say((60..200).map(|day| sales(day)[1].clone()).collect::<String>());
    daemon.settled(200);
    // No row knew a recent label when it was scored, so the model can have learned nothing from one.
    let features = |daemon: &Daemon| daemon.call("GET /v1/model").json()["weights"].to_string();
    let late = features(&daemon);
    let at_once = Home::new();
    let other = at_once.serve("--id-column request --auto --loss squared");
    for day in 0..200 {
        other.say(sales(day).concat());
        other.status_when(|status| status["backlog_rows"] == 0);
    }
    other.settled(200);
    assert!(features(&other).contains("auto:miss, day before") && !late.contains("auto:miss, day before"), "{late}");
}

#[test]
fn train_and_replay_join_as_the_daemon_does() {
    let home = Home::new();
    let event = |n: u64| impression(n) + &n.checked_sub(300).filter(|&n| is_click(n)).map(click).unwrap_or_default();
    home.write("log.vw", (0..2000).map(event).collect::<String>() + "1 'nobody|\n1 'r0|\n1 'r0|\n");
    let options = format!("{IDS} --label-timeout 1s --default-label 0");
    let trained = home.run(&format!("train log.vw --json {options}")).json();
    let daemon = home.serve(&options);
    home.run(&format!("send log.vw --to {}", daemon.socket)).ok();
    let status = daemon.settled(2000);
    assert!((status["objective"].as_f64().unwrap() / trained["objective"].as_f64().unwrap() - 1.0).abs() < 5e-3);
    assert_eq!([&trained["rows"], &trained["unmatched_labels"]], [2000, 1]);

    // Nothing is known until the first label has come, 300 rows on.
    home.write(
        "whole.vw",
        (0..2000).map(|n| impression(n) + &n.checked_sub(300).map(click).unwrap_or_default()).collect::<String>(),
    );
    let replayed = home.run(&format!("replay whole.vw --json --block 50 --predictions scores.csv {IDS}")).json();
    assert_eq!([&replayed["rows"], &replayed["held_rows"]], [1700, 300]);
    let scores = home.read("scores.csv");
    assert_eq!(scores.lines().skip(1).take_while(|line| line.split(',').nth(4) == Some("0")).count(), 350);
}

#[test]
fn a_label_s_weight_outlasts_a_correction_in_files_as_in_a_daemon() {
    let home = Home::new();
    home.write("log.vw", "'a| x\n'b| x\n5 3 'a|\n0 'b|\n8 'a|\n");
    home.write("joined.vw", "8 3 | x\n0 | x\n");
    let options = "--loss squared --l2 0.01";
    let expected = home.run(&format!("train joined.vw --json {options}")).json()["objective"].as_f64().unwrap();
    let trained = home.run(&format!("train log.vw --json --id-column id {options}")).json();
    let daemon = home.serve(&format!("--id-column id {options}"));
    daemon.say(home.read("log.vw"));
    for found in [trained, daemon.settled(2)] {
        assert!((found["objective"].as_f64().unwrap() / expected - 1.0).abs() < 5e-3, "{found} {expected}");
    }
}

#[test]
fn a_replay_knows_the_default_label_only_after_the_timeout_though_the_same_label_comes_later() {
    let home = Home::new();
    let row =
        |id: &str, minute: u32| format!("{{\"id\":\"{id}\",\"time\":\"2024-01-01T00:{minute:02}:00Z\",\"x\":1}}\n");
    let label = |id: &str| format!("{{\"id\":\"{id}\",\"time\":\"2024-01-01T00:50:00Z\",\"label\":7}}\n");
    home.write("log.json", [row("a", 0), row("b", 5), row("c", 20), label("a")].concat());
    let options = "--id-column id --loss squared --label-timeout 10m --default-label 7 --block 1";
    let replayed = home.run(&format!("replay log.json --json --predictions scores.csv {options}")).json();
    assert_eq!([&replayed["expired_rows"], &replayed["duplicate_rows"]], [3, 1]);
    let scores = home.read("scores.csv");
    let is_blind = scores.lines().skip(1).map(|line| line.split(',').nth(4) == Some("0"));
    assert_eq!(Vec::from_iter(is_blind), [true, true, false], "{scores}");
}

#[test]
fn random_runs_with_kills_leave_what_a_plain_model_holds() {
    let home = Home::new();
    let options = format!("{IDS} --classes 0,1 --l2 0.01 --segment-size 2KB --checkpoint-interval 50ms");
    let mut daemon = home.serve(&options);
    let mut random = fastrand::Rng::with_seed(1);
    // For each id, its label and its feature as far as they have come.
    let mut model = BTreeMap::<u8, (Option<u8>, Option<u32>)>::new();
    for step in 0..300 {
        let id = random.u8(0..40);
        match random.u8(0..40) {
            0..16 => {
                daemon.say(format!("'{id}| f{}\n", step % 7));
                model.entry(id).or_default().1.get_or_insert(step % 7);
            }
            16..33 => {
                let label = random.u8(0..2);
                daemon.say(format!("{label} '{id}|\n"));
                model.entry(id).or_default().0 = Some(label);
            }
            33..37 => {
                let answer = daemon.request("POST /v1/forget", "", format!("{{\"ids\":[{id}]}}"));
                assert_eq!(answer.status, if model.remove(&id).is_some() { 200 } else { 422 });
            }
            turn => {
                drop(daemon);
                if turn == 37 {
                    home.run("store compact").ok();
                }
                daemon = home.serve(&options);
            }
        }
    }
    let read = |line: &str| {
        let row: Value = serde_json::from_str(line).unwrap();
        let feature = row["features"].as_object().unwrap().keys().next().map(|name| name[1..].parse().unwrap());
        (row["@id"].as_str().unwrap().parse().unwrap(), (row["label"].as_u64().map(|label| label as u8), feature))
    };
    let rows = home.run("store dump").ok();
    let found: BTreeMap<_, _> = rows.lines().chain(home.run("store dump --held").ok().lines()).map(read).collect();
    assert_eq!(found, model);
    home.write("rows.json", &rows);
    let trained = home.run("train rows.json --json --loss logistic --l2 0.01").json();
    let status = daemon.settled(rows.lines().count() as u64);
    assert!((status["objective"].as_f64().unwrap() / trained["objective"].as_f64().unwrap() - 1.0).abs() < 2e-3);
}
