//! Columns of numbers that begin with a word for a null.

use std::sync::Arc;

use arrow_array::{ArrayRef, Float64Array, RecordBatch, StringArray};
use serde_json::json;

use crate::harness::*;

fn rows(word: &str, step: f64) -> String {
    let row = |row: usize| match (row % 9) as f64 * step {
        _ if row % 40 < 2 => format!("{}\n", json!({"size": word, "label": 40.0 * step})),
        size => format!("{}\n", json!({"size": size, "label": 10.0 * size})),
    };
    (0..400).map(row).collect()
}

#[test]
fn numbers_after_a_null_word_are_numbers() {
    let home = Home::new();
    for (word, step, options) in
        [("?", 2.0, ""), ("NA", 0.5, ""), ("", 2.0, ""), ("#DIV/0!", 2.0, ""), ("missing", 2.0, "--auto")]
    {
        home.write("train", rows(word, step));
        home.write("test", format!("{}\n{}\n", json!({"size": 7.5 * step}), json!({"size": word})));
        let ran = home.run(&format!("train train --loss squared --model m {options}"));
        assert!(ran.code == 0 && !ran.err.contains("WARN") && !ran.err.contains("categories"), "{word}: {}", ran.err);
        let scores = home.run("predict --model m test").ok();
        assert_eq!(scores.lines().count(), 2);
        for (line, label) in scores.lines().zip([75.0, 40.0]) {
            let score: f64 = line.split('\t').next().unwrap().parse().unwrap();
            assert!((score / step - label).abs() < 7.0, "{word}: {scores}");
        }
    }
}

#[test]
fn a_restart_between_the_null_word_and_the_numbers_changes_nothing() {
    let home = Home::new();
    let rows = rows("?", 2.0);
    let (first, rest) = rows.split_at(rows.find('\n').unwrap() + 1);
    home.serve("--loss squared").say(first);
    let daemon = home.serve("--loss squared");
    daemon.say(rest);
    assert_eq!(daemon.settled(400)["warnings"], json!([]));
    let weight = daemon.call("GET /v1/model").json()["weights"]["size"].as_f64().unwrap();
    assert!((weight - 10.0).abs() < 0.5, "{weight}");
}

#[test]
fn a_column_of_text_that_spells_a_few_numbers_and_a_null_draws_a_warning() {
    let home = Home::new();
    for (texts, is_doubted) in [(["?", "1", "2"], true), (["1.5", "n/a", "2"], true), (["none", "1", "many"], false)] {
        let columns: [(&str, ArrayRef); 2] = [
            ("size", Arc::new(StringArray::from(texts.repeat(30)))),
            ("label", Arc::new(Float64Array::from([0.0, 1.0, 2.0].repeat(30)))),
        ];
        home.write("t.parquet", as_parquet(RecordBatch::try_from_iter(columns).unwrap()));
        let Ran { code, err: log, .. } = home.run("train t.parquet --loss squared --model m");
        assert_eq!((code, log.contains("if it is meant as a number")), (0, is_doubted), "{log}");
    }
}
