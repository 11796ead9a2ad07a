//! Features that are made from a raw table, and the backtest that judges them.

use std::f64::consts::TAU;

use serde_json::{Value, json};

use crate::harness::*;

const AUTO: &str = "--auto --loss squared --label-column sold --key-columns shop --horizon 1d";
const SHOPS: usize = 4;

#[derive(Clone)]
struct Sale {
    day: usize,
    shop: usize,
    price: Option<f64>,
    sold: f64,
}

/// A weekly season, a trend, and a price that matters only at weekends. The last shop is the noisiest.
fn sales(days: usize) -> Vec<Sale> {
    let mut random = fastrand::Rng::with_seed(1);
    let sale = |row: usize| {
        let (day, shop) = (row / SHOPS, row % SHOPS);
        let price = random.f64();
        let season = 10.0 * (TAU * day as f64 / 7.0).sin();
        let discount = if day % 7 < 2 { 20.0 * (1.0 - price) } else { 0.0 };
        let noise = (random.f64() + random.f64() - 1.0) * if shop == SHOPS - 1 { 12.0 } else { 2.0 };
        let sold = 50.0 + 15.0 * (shop % 2) as f64 + 0.1 * day as f64 + season + discount + noise;
        Sale { day, shop, price: (row % 50 != 7).then_some(price), sold }
    };
    (0..days * SHOPS).map(sale).collect()
}

fn csv(sales: &[Sale]) -> String {
    let line = |Sale { day, shop, price, sold }: &Sale| {
        let price = price.map_or("NA".into(), |price| price.to_string());
        format!("{},{},{price},{sold}\n", 1_700_006_400 + 86_400 * day, 100 + shop)
    };
    format!("time,shop,price,sold\n{}", sales.iter().map(line).collect::<String>())
}

/// The columns of `predict` or of `--predictions`, as numbers where they are any.
fn numbers(text: &str, separator: char) -> Vec<Vec<f64>> {
    text.lines().map(|line| line.split(separator).map(|field| field.parse().unwrap_or(f64::NAN)).collect()).collect()
}

fn mean_error(predicted: &[Vec<f64>], sales: &[Sale]) -> f64 {
    assert_eq!(predicted.len(), sales.len());
    predicted.iter().zip(sales).map(|(line, sale)| (line[0] - sale.sold).abs()).sum::<f64>() / sales.len() as f64
}

#[test]
fn a_backtest_beats_the_linear_model_and_its_intervals_hold() {
    let home = Home::new();
    let mut sales = sales(400);
    sales[300].sold = -9999.0;
    home.write("sales.csv", csv(&sales));
    let linear = home.run("replay sales.csv --loss squared --label-column sold --block 1d --skip 600 --json").json();
    let auto =
        home.run(&format!("replay sales.csv {AUTO} --block 1d --skip 600 --interval 0.9 --predictions p --json"));
    let auto = auto.json();
    let error = |result: &Value| result["mean_absolute_error"].as_f64().unwrap();
    assert!(error(&auto) < 0.35 * error(&linear), "{auto} {linear}");
    assert_eq!(auto["rows"], 1000);
    assert!((auto["coverage"].as_f64().unwrap() - 0.9).abs() < 0.04, "{auto}");

    let lines = numbers(&home.read("p"), ',').split_off(1);
    let width = |shop: usize| lines.iter().skip(shop).step_by(SHOPS).map(|line| line[6] - line[5]).sum::<f64>();
    assert!(width(SHOPS - 1) > 1.5 * width(0), "{} {}", width(SHOPS - 1), width(0));
}

#[test]
fn a_label_that_could_not_have_been_known_changes_no_prediction() {
    let home = Home::new();
    let mut random = fastrand::Rng::with_seed(2);
    for (options, unknown_days) in
        [("--block 1d", 0), ("--block 1d --label-delay 60h", 2), ("--block 4 --label-delay 2d", 1)]
    {
        let predict = |sales: &[Sale]| {
            home.write("sales.csv", csv(sales));
            home.run(&format!("replay sales.csv {AUTO} --interval 0.8 --predictions p --threads 1 {options}")).ok();
            let said = |line: &str| line.splitn(4, ',').last().unwrap().to_owned();
            home.read("p").lines().skip(1).map(said).collect::<Vec<_>>()
        };
        let mut sales = sales(50);
        let before = predict(&sales);
        let day = random.usize(20..40);
        for sale in sales.iter_mut().filter(|sale| sale.day >= day) {
            sale.sold += 10.0 * random.f64();
        }
        let after = predict(&sales);
        let first_change = before.iter().zip(&after).position(|(before, after)| before != after);
        assert_eq!(first_change.map(|row| row / SHOPS), Some(day + unknown_days + 1), "{options}");
    }
}

#[test]
fn a_model_forecasts_from_its_file_whatever_the_order_of_its_rows() {
    let home = Home::new();
    let mut past = sales(321);
    let future = past.split_off(300 * SHOPS);
    home.write("future.csv", csv(&future));
    past.sort_by_key(|sale| (sale.shop, std::cmp::Reverse(sale.day)));
    home.write("past.csv", csv(&past));
    assert_eq!(home.run(&format!("train past.csv {AUTO} --model m --json")).json()["status"], "converged");
    let error = mean_error(&numbers(&home.run("predict --model m future.csv").ok(), '\t'), &future);
    assert!(error < 4.0, "{error}");
    assert!(home.run("predict --model m future.csv").err.contains("or with --horizon 21d"));
    home.write("tomorrow.csv", csv(&future[..SHOPS]));
    assert!(!home.run("predict --model m tomorrow.csv").err.contains("WARN"));
}

#[test]
fn a_daemon_scores_as_its_checkpoint_does_and_resumes_with_the_same_forests() {
    let home = Home::new();
    let mut past = sales(201);
    let future = past.split_off(200 * SHOPS);
    home.write("future.csv", csv(&future));
    let scores = |daemon: &Daemon| -> Vec<Vec<f64>> {
        daemon.settled(past.len() as u64);
        let answer = daemon.request("POST /v1/predict", "", csv(&future)).json();
        assert_eq!([&answer["unknown_features"], &answer["missing_features"]], [&json!([]); 2]);
        answer["predictions"].as_array().unwrap().iter().map(|row| vec![row["score"].as_f64().unwrap()]).collect()
    };
    let are_close =
        |a: &[Vec<f64>], b: &[Vec<f64>], slack: f64| a.iter().zip(b).all(|(a, b)| (a[0] - b[0]).abs() < slack);
    let daemon = home.serve(AUTO);
    assert_eq!(daemon.request("POST /v1/samples", "", csv(&past)).status, 200);
    let served = scores(&daemon);
    assert!(mean_error(&served, &future) < 6.0, "{served:?}");
    daemon.stop();
    let from_file = numbers(&home.run("predict --model ansps-data/checkpoints/latest.ansps future.csv").ok(), '\t');
    assert!(are_close(&served, &from_file, 1e-4), "{served:?} {from_file:?}");

    // With another seed, forests that were grown again would be others.
    let resumed = scores(&home.serve(&format!("{AUTO} --seed 7")));
    assert!(are_close(&served, &resumed, 0.15), "{served:?} {resumed:?}");
}

#[test]
fn classes_are_learned_from_a_table_with_no_time_that_is_sorted_by_them() {
    let home = Home::new();
    let mut random = fastrand::Rng::with_seed(3);
    let mut table = |rows: usize, classes: usize| {
        let row = |_| {
            let (x, y) = (random.f64() - 0.5, random.f64() - 0.5);
            let class = if x * y > 0.0 { 0 } else { 1 + usize::from(classes > 2 && x > 0.0) };
            format!("{},{x},{y}\n", ["ant", "bee", "cat"][class])
        };
        let mut rows: Vec<String> = (0..rows).map(row).collect();
        rows.sort_by_key(|row| row[..3].to_owned());
        format!("label,east,north\n{}", rows.concat())
    };
    for (loss, classes) in [("hinge", 2), ("logistic", 3)] {
        home.write("train.csv", table(600, classes));
        home.write("test.csv", table(200, classes));
        home.run(&format!("train train.csv --auto --loss {loss} --model m")).ok();
        let predicted = home.run("predict --model m test.csv").ok();
        let test = home.read("test.csv");
        let right = predicted.lines().zip(test.lines().skip(1)).filter(|(a, b)| a[..3] == b[..3]).count();
        assert!(right >= 180, "{loss}: {right}");
    }
}

#[test]
fn a_time_and_a_label_are_enough_under_each_loss() {
    let home = Home::new();
    let line =
        |hour: usize| format!("{},{}\n", 1_700_006_400 + 3600 * hour, 100 + 10 * (hour % 24).min(9) + hour * 7 % 3);
    home.write("load.csv", format!("time,y\n{}", (0..600).map(line).collect::<String>()));
    for loss in ["squared", "absolute", "huber", "quantile --quantile 0.8"] {
        let result = home.run(&format!("replay load.csv --auto --loss {loss} --block 1d --skip 400 --json")).json();
        assert!(result["mean_absolute_error"].as_f64().unwrap() < 4.0, "{loss}: {result}");
    }
}

#[test]
fn columns_are_categories_crossed_or_ignored_without_auto() {
    let home = Home::new();
    let line = |row: usize| {
        let (zip, size) = (row % 3, (row % 11) as f64);
        let label = [5.0, -7.0, 2.0][zip] + [1.0, 2.0, -3.0][zip] * size;
        format!("{},{size},{label},{label}\n", 10_000 + zip)
    };
    home.write("homes.csv", format!("zip,size,leak,label\n{}", (0..900).map(line).collect::<String>()));
    let train = "train homes.csv --loss squared --model m --l2 1e-9 --tolerance 1e-6";
    home.run(&format!("{train} --categorical zip --cross zip*size --ignore leak")).ok();
    home.write("new.json", r#"{"zip": 10002, "size": 20, "leak": 1000}"#);
    let score = numbers(&home.run("predict --model m new.json").ok(), '\t')[0][0];
    assert!((score + 58.0).abs() < 0.1, "{score}");
    home.run(&format!("{train} --categorical zipp")).fails(1, "there is no column \"zipp\"");
    home.run(&format!("{train} --cross zip")).fails(2, "expected columns with * between them");
}

#[test]
fn one_large_series_among_many_small_ones_is_no_outlier() {
    let home = Home::new();
    let sale = |row: usize| {
        let level = if row % 60 == 9 { 400.0 } else { 20.0 };
        Sale { day: row / 60, shop: row % 60, price: None, sold: level + (row * 7 % 11) as f64 }
    };
    home.write("past.csv", csv(&(0..2400).map(sale).collect::<Vec<_>>()));
    home.write("future.csv", csv(&[sale(2409)]));
    for options in [AUTO, "--loss squared --label-column sold --categorical shop"] {
        home.run(&format!("train past.csv {options} --model m")).ok();
        let score = numbers(&home.run("predict --model m future.csv").ok(), '\t')[0][0];
        assert!((score - 405.0).abs() < 60.0, "{options}: {score}");
    }
}

#[test]
fn an_outlying_first_label_and_a_stray_time_do_no_harm() {
    let home = Home::new();
    let mut past = sales(207);
    let mut future = past.split_off(200 * SHOPS);
    past[3].sold = 9_999_999.0;
    past[500].day = 30_000;
    home.write("past.csv", csv(&past));
    home.write("future.csv", csv(&future));
    home.run(&format!("train past.csv {AUTO} --model m")).ok();
    let error = |future: &[Sale]| mean_error(&numbers(&home.run("predict --model m future.csv").ok(), '\t'), future);
    assert!(error(&future) < 5.0, "{}", error(&future));
    for sale in &mut future {
        sale.day += 7 * 2000;
    }
    home.write("future.csv", csv(&future));
    assert!(error(&future) < 20.0, "{}", error(&future));
}

#[test]
fn the_first_forests_of_a_class_give_no_huge_score() {
    let home = Home::new();
    for seed in 0..8 {
        let mut random = fastrand::Rng::with_seed(seed);
        let line = |day: u64| {
            let x = random.f64();
            format!("{},{x},{}\n", 1_700_006_400 + 86_400 * day, u8::from(random.f64() < 0.2 + 0.7 * x))
        };
        home.write("days.csv", format!("time,x,label\n{}", (0..60).map(line).collect::<String>()));
        home.run("replay days.csv --auto --loss logistic --block 7d --predictions p.csv").ok();
        let lines = numbers(&home.read("p.csv"), ',');
        assert!(lines[1..].iter().all(|line| line[4].abs() < 15.0), "{seed}");
    }
}

#[test]
fn blocks_far_longer_than_the_horizon_give_no_absurd_forecast() {
    let home = Home::new();
    home.write("sales.csv", csv(&sales(1000).into_iter().filter(|sale| sale.shop == 0).collect::<Vec<_>>()));
    for block in [60, 100, 200] {
        home.run(&format!(
            "replay sales.csv --auto --loss squared --label-column sold --block {block} --predictions p.csv"
        ))
        .ok();
        let lines = numbers(&home.read("p.csv"), ',');
        // Only the first block meets no model at all.
        assert!(lines[1 + block..].iter().all(|line| (line[2] - line[3]).abs() < 0.8 * line[2]), "{block}");
    }
}
