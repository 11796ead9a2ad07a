//! One large series among many small ones, under `--auto`.

use serde_json::json;

use crate::harness::*;

const AUTO: &str = "--auto --loss squared --key-columns shop,item --horizon 1d";
const SERIES: usize = 64;
const FAR: &str = "labels lie far";

/// Only item 5 in shop 4 is large. It is sold from `first_day` on.
fn sales(days: std::ops::Range<usize>, first_day: usize) -> Vec<String> {
    let line = |row: usize| {
        let (day, shop, item) = (row / SERIES, row / 8 % 8, row % 8);
        let is_large = (shop, item) == (4, 5);
        let label = if is_large { 400 } else { 20 } + row * 7 % 11;
        (!is_large || day >= first_day).then(|| sale(day, shop, item, label as f64))
    };
    (days.start * SERIES..days.end * SERIES).filter_map(line).collect()
}

fn sale(day: usize, shop: usize, item: usize, label: f64) -> String {
    format!("{}\n", json!({"time": 1_700_006_400 + 86_400 * day, "shop": shop, "item": item, "label": label}))
}

/// The log, and the next forecast of the large series.
fn train(rows: &[String]) -> (String, f64) {
    let home = Home::new();
    home.write("past", rows.concat());
    home.write("next", sale(40, 4, 5, 0.0));
    let log = home.run(&format!("train past {AUTO} --model m")).err;
    (log, home.run("predict --model m next").ok().split_whitespace().next().unwrap().parse().unwrap())
}

#[test]
fn a_combination_of_keys_explains_it_with_no_warning() {
    for first_day in [0, 15] {
        let (log, forecast) = train(&sales(0..40, first_day));
        assert!(!log.contains(FAR) && (forecast - 405.0).abs() < 100.0, "{first_day}: {forecast} {log}");
    }
}

#[test]
fn an_outlying_label_is_still_one_in_it_and_in_a_series_of_one_row() {
    for outlier in [sale(20, 4, 5, 9_999_999.0), sale(20, 4, 5, -9999.0), sale(39, 9, 9, 9_999_999.0)] {
        let (log, forecast) = train(&[sales(0..40, 0), vec![outlier.clone()]].concat());
        assert!(log.contains(FAR) && (forecast - 405.0).abs() < 60.0, "{outlier}: {forecast} {log}");
    }
}

#[test]
fn a_daemon_that_gets_a_day_at_a_time_does_not_warn() {
    let home = Home::new();
    let daemon = home.serve(AUTO);
    for day in 0..6 {
        daemon.say(sales(day..day + 1, 0).concat());
        daemon.settled(((day + 1) * SERIES) as u64);
    }
    assert!(!home.read("log").contains(FAR), "{}", home.read("log"));
}
