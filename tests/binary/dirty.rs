//! Tables with nulls, stray values and columns that change.

use serde_json::{Value, json};

use crate::harness::*;

/// A label that follows a large, steady number, with noise of about 1.
fn readings(rows: usize, seed: u64) -> Vec<Value> {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut normal = move || (0..12).map(|_| random.f64()).sum::<f64>() - 6.0;
    let row = |_| {
        let pressure = 1013.0 + 6.0 * normal();
        let wind = normal().powi(2);
        json!({ "pressure": pressure, "wind": wind, "label": 2.0 * (pressure - 1008.0) + wind + normal() })
    };
    (0..rows).map(row).collect()
}

fn jsonl(rows: &[Value]) -> String {
    rows.iter().map(|row| format!("{row}\n")).collect()
}

/// Returns the log.
fn train(home: &Home, rows: &[Value], options: &str) -> String {
    home.write("train", jsonl(rows));
    let ran = home.run(&format!("train train --model m --task regression {options}"));
    assert_eq!(ran.code, 0, "{}", ran.err);
    ran.err
}

fn scores(home: &Home, rows: &[Value]) -> Vec<f64> {
    home.write("test", jsonl(rows));
    home.run("predict --model m test")
        .ok()
        .lines()
        .map(|line| line.split('\t').next().unwrap().parse().unwrap())
        .collect()
}

fn error_on_clean_rows(home: &Home) -> f64 {
    let rows = readings(500, 99);
    let residuals =
        scores(home, &rows).into_iter().zip(&rows).map(|(score, row)| score - row["label"].as_f64().unwrap());
    (residuals.map(|it| it * it).sum::<f64>() / 500.0).sqrt()
}

#[test]
fn no_odd_cell_spoils_the_model() {
    let home = Home::new();
    for loss in ["squared", "absolute"] {
        for (column, value, every) in [
            ("pressure", json!(null), 2000),
            ("pressure", json!(null), 5),
            ("pressure", json!(0), 100),
            ("pressure", json!(-9999), 4),
            ("pressure", json!(101_300), 50),
            ("pressure", json!("n/a"), 100),
            ("wind", json!(1e30), 2000),
            ("label", json!(-9999), 50),
        ] {
            let mut rows = readings(2000, 1);
            for row in rows.iter_mut().skip(7).step_by(every) {
                row[column] = value.clone();
            }
            let log = train(&home, &rows, &format!("--loss {loss}"));
            let error = error_on_clean_rows(&home);
            assert!(error < 1.15, "{loss}, {column} = {value} in every {every}: {error}");
            assert_eq!(log.contains("far from all"), value.is_number(), "{log}");
        }
    }
}

#[test]
fn sparse_text_with_an_outlier_or_a_feature_left_out_is_cleaned_too() {
    let home = Home::new();
    let line = |row: &Value| format!("{} | pressure:{} wind:{}\n", row["label"], row["pressure"], row["wind"]);
    home.write(
        "rows",
        readings(2000, 2).iter().map(line).collect::<String>() + "3 | wind:1\n5 | pressure:-9999 wind:1\n",
    );
    home.run("train rows --model m --task regression").ok();
    assert!(error_on_clean_rows(&home) < 1.15);
    let with_null = scores(&home, &[json!({ "pressure": null, "wind": 1 })])[0];
    assert!((with_null - 11.0).abs() < 1.0, "{with_null}");
}

#[test]
fn a_null_or_an_outlier_scores_as_the_fill_that_the_export_gives() {
    let home = Home::new();
    train(&home, &readings(2000, 3), "");
    let model = home.run("export --model m").json();
    let number = |part: &str, name: &str| model[part][name].as_f64().unwrap();
    let by_hand = |pressure: f64| {
        model["intercept"].as_f64().unwrap()
            + number("weights", "pressure") * pressure
            + number("weights", "wind") * 3.0
    };
    let rows = [
        json!({"pressure": 1030, "wind": 3}),
        json!({"pressure": null, "wind": 3}),
        json!({"pressure": -9999, "wind": 3}),
    ];
    let fill = number("fills", "pressure");
    assert!((fill - 1013.0).abs() < 1.0 && model["ranges"]["pressure"][0].as_f64().unwrap() > 0.0);
    for (score, expected) in scores(&home, &rows).into_iter().zip([1030.0, fill, fill].map(by_hand)) {
        assert!((score - expected).abs() < 1e-3, "{score} {expected}");
    }
    home.write("lacking", "{\"wind\":1e9}\n");
    let log = home.run("predict --model m lacking").err;
    assert!(log.contains("lack \"pressure\"") && log.contains("values of \"wind\""), "{log}");
}

#[test]
fn a_number_for_l2_takes_every_value_as_it_is_and_a_null_as_zero() {
    let home = Home::new();
    let objective = |odd: [Value; 2]| {
        let mut rows = readings(300, 4);
        [rows[5]["wind"], rows[9]["wind"]] = odd;
        home.write("rows", jsonl(&rows));
        home.run("train rows --task regression --l2 0.1 --tolerance 1e-8 --json").json()["objective"].as_f64().unwrap()
    };
    let with_zero = objective([json!(0), json!(1)]);
    assert!((objective([json!(null), json!(1)]) / with_zero - 1.0).abs() < 1e-7);
    assert!(objective([json!(0), json!(-9999)]) > 1.5 * with_zero);
}

#[test]
fn in_a_sparse_table_a_null_is_zero() {
    let home = Home::new();
    let mut random = fastrand::Rng::with_seed(5);
    let cells: Vec<Vec<Option<u32>>> =
        (0..1500).map(|_| (0..20).map(|_| (random.u32(..8) == 0).then(|| random.u32(1..9))).collect()).collect();
    let weights = |null: Value| {
        let row = |cells: &Vec<Option<u32>>| {
            let mut row = json!({ "label": cells.iter().flatten().sum::<u32>() });
            for (column, cell) in cells.iter().enumerate() {
                row[format!("c{column}")] = cell.map_or(null.clone(), Value::from);
            }
            row
        };
        train(&home, &cells.iter().map(row).collect::<Vec<_>>(), "--tolerance 1e-9");
        let model = home.run("export --model m").json();
        (0..20).map(|column| model["weights"][format!("c{column}")].as_f64().unwrap()).collect::<Vec<_>>()
    };
    assert!(weights(json!(null)).iter().zip(weights(json!(0))).all(|(a, b)| (a - b).abs() < 1e-4));
}

#[test]
fn the_store_keeps_nulls_zeros_digits_and_each_categorys_column() {
    let home = Home::new();
    let daemon = home.serve("");
    daemon.say("{\"label\":1,\"a\":0,\"user\":18446744073709551615,\"k=v\":\"x=y\"}\n{\"label\":0,\"a\":NaN,\"user\":-16777217}\n");
    let dumped = "{\"label\":1,\"features\":{\"k=v=x=y\":1,\"user\":18446744073709551615},\"columns\":[\"a\",\"user\",\"k=v\"]}\n\
                  {\"label\":0,\"features\":{\"user\":-16777217},\"columns\":[\"user\"]}\n";
    assert_eq!(home.run("store dump").ok(), dumped);

    let other = Home::new();
    let daemon = other.serve("");
    other.write("dumped", dumped);
    other.run(&format!("send dumped --to {}", daemon.socket)).ok();
    assert_eq!(other.run("store dump").ok(), dumped);
}

#[test]
fn a_column_keeps_its_type_where_that_is_plain_and_otherwise_is_warned_of() {
    let home = Home::new();
    let daemon = home.serve("");
    daemon.say(jsonl(&[
        json!({"label": 0, "price": 1.5, "zone": "1", "member": "true"}),
        json!({"label": 1, "price": "2.5", "zone": 2, "member": true}),
        json!({"label": 0, "price": "NA", "zone": "1.0"}),
    ]));
    assert_eq!(daemon.settled(3)["warnings"], json!([]));
    let model = daemon.call("GET /v1/model").json();
    assert!(model["weights"].as_object().unwrap().keys().eq(["member=true", "price", "zone=1", "zone=2"]), "{model}");
    let rows = jsonl(&[json!({"price": 2, "zone": "2"}), json!({"price": "2", "zone": 2})]);
    let answer = daemon.request("POST /v1/predict", "", rows).json();
    assert_eq!((&answer["predictions"][0], &answer["unknown_features"]), (&answer["predictions"][1], &json!([])));

    daemon.say("{\"label\":1,\"price\":\"cheap\"}\n");
    let warnings = daemon.settled(4)["warnings"].to_string();
    assert!(warnings.contains("price") && warnings.contains("cheap"), "{warnings}");
}

#[test]
fn a_renamed_column_is_warned_of_until_it_is_back() {
    let home = Home::new();
    let daemon = home.serve("--task regression");
    daemon.say(jsonl(&readings(1000, 6)));
    assert_eq!(daemon.settled(1000)["warnings"], json!([]));
    let answer = daemon.request("POST /v1/predict", "", "{\"wind\":1}").json();
    assert_eq!(answer["missing_features"], json!(["pressure"]));

    daemon.say(jsonl(&readings(100, 7)).replace("pressure", "hPa"));
    let warnings = daemon.settled(1100)["warnings"].to_string();
    assert!(warnings.contains("pressure") && warnings.contains("hPa"), "{warnings}");
    assert_eq!(daemon.metric("ansps_warnings"), 1.0);
    daemon.say(jsonl(&readings(10, 8)));
    assert_eq!(daemon.settled(1110)["warnings"], json!([]));
    assert_eq!(home.read("log").matches("has had no value").count(), 1);
}

#[test]
fn a_daemon_cleans_as_train_does_and_resumes_without_training() {
    let home = Home::new();
    let mut rows = readings(3000, 9);
    for (index, row) in rows.iter_mut().enumerate().step_by(30) {
        row["pressure"] = if index % 60 == 0 { json!(null) } else { json!(-9999) };
    }
    let daemon = home.serve("--task regression");
    for part in rows.chunks(100) {
        daemon.say(jsonl(part));
    }
    let objective = daemon.settled(3000)["objective"].as_f64().unwrap();
    daemon.stop();
    let resumed = home.serve("--task regression").settled(3000);
    assert_eq!((&resumed["fev"], &resumed["objective"]), (&json!(0), &json!(objective)));
    home.write("rows", jsonl(&rows));
    let trained = home.run("train rows --task regression --json").json()["objective"].as_f64().unwrap();
    assert!((objective / trained - 1.0).abs() < 0.01, "{objective} {trained}");
}

#[test]
fn a_new_level_becomes_ordinary() {
    let home = Home::new();
    let row = |index: usize| {
        let x = (index % 17) as f64 + if index < 20_000 { 0.0 } else { 5000.0 };
        json!({ "x": x, "label": index % 17 })
    };
    home.write("rows", jsonl(&(0..21_000).map(row).collect::<Vec<_>>()));
    let replayed = home.run("replay rows --task regression --window 300 --model m");
    assert_eq!(replayed.code, 0, "{}", replayed.err);
    let found = scores(&home, &[json!({ "x": 5002 }), json!({ "x": 5012 })]);
    assert!((found[0] - 2.0).abs() < 0.1 && (found[1] - 12.0).abs() < 0.1, "{found:?}");
}

#[test]
fn a_model_that_is_a_constant_is_warned_of() {
    let home = Home::new();
    let mut random = fastrand::Rng::with_seed(10);
    let row = |_| {
        let x = random.f64();
        format!("{} 1:{x}\n", u8::from(random.f64() < 0.1 * x))
    };
    home.write("rows", (0..5000).map(row).collect::<String>());
    assert!(home.run("train rows").err.contains("--loss logistic"));
    assert_eq!(home.run("train rows --loss logistic").err, "");
}

#[test]
fn a_column_of_numbers_may_come_late_under_any_window() {
    let home = Home::new();
    let mut rows = readings(3000, 11);
    for row in &mut rows[2000..] {
        row["height"] = json!(100.0 + row["wind"].as_f64().unwrap().sqrt());
    }
    home.write("rows", jsonl(&rows));
    for window in ["all", "500", "auto"] {
        let replayed = home.run(&format!("replay rows --task regression --window {window} --json")).json();
        assert!(replayed["recent"]["root_mean_squared_error"].as_f64().unwrap() < 1.35, "{replayed}");
    }
}

#[test]
fn an_outlier_among_flags_leaves_their_nulls_at_zero() {
    let home = Home::new();
    let row =
        |index: usize| json!({ "flag": (index % 3 == 1).then_some(1), "label": 10 * usize::from(index % 3 == 1) });
    let mut rows: Vec<Value> = (0..900).map(row).collect();
    rows[0]["flag"] = json!(-9999);
    train(&home, &rows, "");
    let found = scores(&home, &[json!({ "flag": null }), json!({ "flag": 1 })]);
    assert!(found[0].abs() < 0.1 && (found[1] - 10.0).abs() < 0.1, "{found:?}");
}

#[test]
fn what_rounding_left_of_zero_in_a_few_rows_gets_no_weight() {
    let home = Home::new();
    for every in [2000, 300] {
        let mut rows = readings(2000, 12);
        for (index, row) in rows.iter_mut().enumerate() {
            row["discount"] = json!(if index % every == 3 { 0.1 + 0.2 - 0.3 } else { 0.0 });
        }
        train(&home, &rows, "");
        let found = scores(&home, &[json!({ "pressure": 1008, "wind": 0, "discount": 0.05 })]);
        assert!(found[0].abs() < 0.5, "{found:?}");
    }
}

#[test]
fn a_stray_label_weight_or_word_is_named() {
    let home = Home::new();
    let log = |key: &str, stray: Value, options: &str| {
        let row = |index: usize| {
            let age = if key == "age" { json!((index % 50).to_string()) } else { json!(index % 50) };
            json!({ "age": age, "label": u8::from(index % 50 > 20) })
        };
        let mut rows: Vec<Value> = (0..1000).map(row).collect();
        rows[7][key] = stray;
        home.write("rows", jsonl(&rows));
        home.run(&format!("train rows {options}")).err
    };
    assert!(log("label", json!(-9999), "").contains("\"-9999\" is in only 1 of 1000 rows"));
    assert!(!log("label", json!(2), "--classes 0,1,2").contains("WARN"));
    assert!(log("weight", json!(1e9), "").contains("more than all the others together"));
    assert!(log("age", json!("unknown"), "").contains("with a null for \"unknown\""));
    assert!(!log("age", json!("7"), "").contains("WARN"));
}

#[test]
fn a_column_of_ids_is_named_and_one_of_customers_is_not() {
    let home = Home::new();
    let mut rows = readings(1500, 13);
    for (index, row) in rows.iter_mut().enumerate() {
        row["order"] = json!(format!("o{index}"));
        row["customer"] = json!(format!("c{}", index % 700));
    }
    let log = train(&home, &rows, "");
    assert!(log.contains("\"order\" has another text") && !log.contains("\"customer\" has"), "{log}");
}
