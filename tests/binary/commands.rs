//! The commands that need no daemon, and the demo.

use std::process::Stdio;

use serde_json::json;

use crate::harness::*;

#[test]
fn train_predict_and_export_agree() {
    let home = Home::new();
    home.write("rows/a.svm", lines(0..1500));
    home.write("rows/b.parquet", parquet(1500..3000));
    let trained = home.run("train rows --model m --trace trace.csv --json").json();
    assert_eq!(
        (&trained["rows"], &trained["features"], &trained["status"]),
        (&json!(3000), &json!(40), &json!("converged"))
    );
    let trace = home.read("trace.csv");
    assert!(
        trace.starts_with("k,n,objective,alpha,zeta,theta,fev,") && trained["iterations"] == trace.lines().count() - 1
    );

    let model = home.run("export --model m --format json").json();
    let printed = home.run("predict --model m rows").ok();
    assert_eq!(printed.lines().count(), 3000);
    let mut right = 0;
    for (line, prediction) in lines(0..3000).lines().zip(printed.lines()) {
        let term = |pair: &str| {
            pair.split_once(':')
                .map(|(id, value)| model["weights"][id].as_f64().unwrap() * value.parse::<f64>().unwrap())
        };
        let score = model["intercept"].as_f64().unwrap() + line.split(' ').filter_map(term).sum::<f64>();
        let (label, printed_score) = prediction.split_once('\t').unwrap();
        assert!(
            (printed_score.parse::<f64>().unwrap() - score).abs() < 1e-5
                && model["classes"][usize::from(score > 0.0)] == label.parse::<i64>().unwrap()
        );
        right += usize::from(line.starts_with(label));
    }
    assert!(right > 2600, "{right}");
}

#[test]
fn a_bad_line_is_named_and_stops_only_train() {
    let home = Home::new();
    home.write("rows.svm", lines(0..10) + "1 3:x\n" + &lines(10..20));
    home.run("train rows.svm --model m").fails(1, "rows.svm:11: the value in \"3:x\" is not a number");
    assert!(!home.path("m").exists());
    assert_eq!(home.run("train rows.svm --model m --skip-bad-rows --json").json()["rows"], 20);
    let predicted = home.run("predict --model m rows.svm");
    assert!(predicted.out.lines().count() == 21 && predicted.out.lines().nth(10).unwrap().starts_with("error: "));
    predicted.fails(1, "rows.svm:11: ");

    let daemon = home.serve("");
    home.write("more.svm", "\n7 1:1\n1 1:1\n");
    let sent = home.run(&format!("send rows.svm more.svm --to {}", daemon.socket));
    assert!(
        sent.out.starts_with("21 rows stored, 0 sent before, 2 rejected")
            && sent.err.contains("more.svm:2: the label \"7\""),
        "{}",
        sent.err
    );
    sent.fails(1, "rows.svm:11: ");
}

#[test]
fn degenerate_input_gets_a_message_or_a_model() {
    let home = Home::new();
    for (text, message) in [
        ("", "no rows"),
        ("1 1:1\n1 2:1\n", "needs two classes"),
        ("1 0 | a\n0 0 | b\n", "weight 0"),
        ("1:1\n", "no label"),
        ("y,x\n1,2\n", "needs two classes"),
    ] {
        home.write("rows", text);
        home.run("train rows").fails(1, message);
    }
    home.write("rows", "1\n1\n0\n");
    assert_eq!(home.run("train rows --json").json()["status"], "converged");
    home.run("train rows --positive 7").fails(1, "no row has a --positive label");
    home.run("train absent").fails(1, "cannot read absent");
    home.run("predict --model rows rows").fails(1, "is not an ansps model");
    for options in [
        "--l2 -1",
        "--constraint ball:0",
        "--loss huber --task binary",
        "--window 0",
        "--bound 1:0:1 --constraint ball:1",
    ] {
        assert_eq!(home.run(&format!("train rows {options}")).code, 2, "{options}");
    }
}

#[test]
fn a_flag_beats_a_variable_which_beats_the_file() {
    let home = Home::new();
    home.write("rows", lines(0..50));
    home.write(
        "a.toml",
        "\u{feff}l2 = 0.5\r\nloss = 'logistic'\r\npositive = [0]\r\nwatch = ['inbox']\r\nno_intercept = true\r\n",
    );
    let l2 = |flags: &str, variable: &str| {
        run(home.command(&format!("train rows --json --model m --config a.toml {flags}")).env("ANSPS_L2", variable))
            .json()["l2"]
            .clone()
    };
    assert_eq!([l2("", ""), l2("", "0.25"), l2("--l2 2", "0.25")], [0.5, 0.25, 2.0]);
    let model = home.run("export --model m").json();
    assert_eq!(
        (&model["classes"], &model["intercept"], &model["loss"]),
        (&json!([1, 0]), &json!(0.0), &json!("logistic"))
    );

    home.run(concat!("config check ", env!("CARGO_MANIFEST_DIR"), "/config/ansps.toml")).ok();
    for (text, message) in [
        ("\nwindw = 5\n", "b.toml:2: unknown key \"windw\"; did you mean window?"),
        ("[model]\nl2 = 1\n", "no [sections]"),
        ("seed = 1\nl2 = -1\n", "b.toml:2: invalid value '-1'"),
        ("l2 = \n", "b.toml:1: "),
        ("loss = 'squared'\npositive = 1\n", "do not apply to regression"),
    ] {
        home.write("b.toml", text);
        home.run("config check b.toml").fails(2, message);
    }
}

#[test]
fn the_short_help_of_serve_fits_on_a_screen_or_two_and_points_to_the_rest() {
    let home = Home::new();
    let [short, long] = ["serve -h", "serve --help"].map(|command| home.run(command).ok());
    assert!(short.lines().count() <= 70 && short.contains("--help has them all"), "{short}");
    for (flag, is_usual) in [("--watch ", true), ("--loss ", true), ("--kafka ", false), ("--spectral ", false)] {
        assert_eq!((short.contains(flag), long.contains(flag)), (is_usual, true), "{flag}");
    }
}

#[test]
fn replay_is_deterministic_and_draws_its_curve() {
    let home = Home::new();
    home.write("rows", lines(0..4050));
    let results = ["a", "b"]
        .map(|name| home.run(&format!("replay rows --window auto --json --curve {name}.csv --plot {name}.svg")).json());
    assert!(
        results[0]["rows"] == 4050
            && results[0]["accuracy"].as_f64() > Some(0.85)
            && results[0]["baseline_accuracy"].as_f64().unwrap() < 0.6
    );
    assert!(
        home.read("a.csv") == home.read("b.csv")
            && home.read("a.csv").lines().count() == 42
            && home.read("a.svg").contains("<polyline")
    );
    assert!(home.run("replay rows --task regression --json").json()["mean_absolute_error"].as_f64().unwrap() < 0.35);
}

#[test]
fn a_closed_pipe_is_no_error() {
    let home = Home::new();
    home.write("rows", lines(0..30_000));
    home.run("train rows --model m").ok();
    for arguments in ["predict --model m rows", "export --model m", "completions zsh"] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let ran = run(home.command(arguments).stdout(Stdio::from(writer)));
        assert_eq!((ran.code, ran.err.as_str()), (0, ""), "{arguments}");
    }
}

#[test]
fn the_demo_learns_from_both_sources() {
    let home = Home::new();
    let printed = home.run("demo --flights --exit --folder demo").ok();
    assert!(printed.contains("\nfolder ") && printed.contains("\nsocket "), "{printed}");
    let checkpoint = home.run("checkpoints show demo/data/checkpoints/latest.ansps --json").json();
    let scores = &checkpoint["validation"]["overall"];
    assert!(
        checkpoint["certified_rows"] == 120_000
            && scores["accuracy"].as_f64().unwrap() > scores["baseline_accuracy"].as_f64().unwrap() + 0.1
    );
}

#[test]
fn what_is_likely_a_mistake_is_never_passed_over_in_silence() {
    let home = Home::new();
    let row = |label: u8| format!("{{\"label\":{label},\"weight\":80,\"signup\":1700000000000,\"age\":{label}}}\n");
    home.write("rows", row(0) + &row(1));
    let trained = home.run("train rows --model m --bound agee:0:1 --time-column when");
    for doubt in ["the row's weight", "looks like a time", "\"agee\", which no row has", "no key \"when\""] {
        assert!(trained.err.contains(doubt), "{}", trained.err);
    }
    home.write("renamed", "{\"Age\":1}\n");
    assert!(home.run("predict --model m renamed").err.contains("such as \"Age\""));
    home.run("train rows --task regression --quantile 0.9").fails(2, "--loss quantile");
    home.run("train rows --model ./rows").fails(2, "would be overwritten");
    home.run("export --model m --output m.parquet").ok();
    assert!(home.read("m.parquet").starts_with("PAR1"));
}

#[test]
fn no_command_overwrites_its_input() {
    let home = Home::new();
    home.write("rows/a.svm", lines(0..300));
    home.run("train rows --model m").ok();
    let model = home.bytes("m");
    for command in ["train --model", "train --trace", "replay --model", "replay --curve", "replay --plot"] {
        for input in ["rows/a.svm", "rows"] {
            home.run(&format!("{command} ./rows/a.svm {input}")).fails(2, "would be overwritten");
            assert!(home.read("rows/a.svm") == lines(0..300), "{command}");
        }
    }
    home.run("export --model m --output ./m").fails(2, "would be overwritten");
    assert!(home.bytes("m") == model);
}

#[test]
fn a_prediction_keeps_its_units_beside_a_large_intercept() {
    let home = Home::new();
    home.write("rows", "1700000001 1:1\n1700000009 1:9\n".repeat(500));
    home.run("train rows --task regression --model m").ok();
    let first: f64 = home.run("predict --model m rows").ok().split('\t').next().unwrap().parse().unwrap();
    assert!((first - 1700000001.0).abs() < 1.0, "{first}");
}
