//! Exports of models that make features, and the inputs that they take.

use serde_json::{Value, json};

use crate::harness::Home;

const AUTO: &str = "--auto --task regression --time-column time --key-columns shop --horizon 1d";

/// Three shops' days. Some prices are null.
fn sales(days: std::ops::Range<u32>) -> String {
    let row = |day: u32, shop: u32| {
        let price = (!(day + shop).is_multiple_of(9)).then_some(f64::from(day * 7 % 11) / 3.0);
        let label = f64::from(10 * shop + day % 7) - price.unwrap_or(1.0);
        let time = 1_700_000_000 + 86_400 * day;
        format!("{}\n", json!({ "time": time, "shop": shop, "price": price, "size": day % 4, "label": label }))
    };
    days.flat_map(|day| (1..4).map(move |shop| row(day, shop))).collect()
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or(f64::NAN)
}

fn place(value: &Value) -> usize {
    value.as_u64().unwrap() as usize
}

fn list(value: &Value) -> &[Value] {
    value.as_array().unwrap()
}

fn forest_score(forest: &Value, row: &[f64]) -> f64 {
    let leaf = |tree: &Value| {
        let mut node = &tree[0];
        while node["leaf"].is_null() {
            let value = row[place(&node["input"])];
            let goes_left = match node["one_of"].as_array() {
                Some(codes) => codes.iter().any(|code| number(code) == value),
                None => value <= number(&node["at_most"]) || (value.is_nan() && node["gaps_left"] == true),
            };
            node = &tree[place(&node[if goes_left { "left" } else { "right" }])];
        }
        number(&node["leaf"])
    };
    number(&forest["constant"]) + list(&forest["trees"]).iter().map(leaf).sum::<f64>()
}

/// A regression's score from its JSON, as the docs say to work it out.
fn score(model: &Value, row: &[f64]) -> f64 {
    let auto = &model["auto"];
    let term = |name: &str, value: f64| if value.is_nan() { 0.0 } else { number(&model["weights"][name]) * value };
    let mut sum = number(&model["intercept"]);
    for input in list(&auto["feature_inputs"]).iter().map(place) {
        sum += term(auto["inputs"][input].as_str().unwrap(), row[input]);
    }
    for category in list(&auto["category_inputs"]) {
        let at = row[place(&category["input"])];
        sum += if at.is_nan() { 0.0 } else { term(category["features"][at as usize].as_str().unwrap(), 1.0) };
    }
    let part = &auto["parts"][0];
    let input_or = |input: &Value, otherwise| input.as_u64().map_or(otherwise, |at| row[at as usize]);
    let of_view = |view: &Value| {
        input_or(&view["offset"], 0.0) + input_or(&view["scale"], 1.0) * forest_score(&view["forest"], row)
    };
    let fallback = of_view(&part["views"][place(&part["fallback"])]);
    let views = list(&part["views"]).iter().map(of_view);
    let views: Vec<f64> = views.map(|score| if score.is_nan() { fallback } else { score }).collect();
    let mean = views.iter().sum::<f64>() / views.len() as f64;
    for (name, feature) in part["features"].as_object().unwrap() {
        let value = match feature["formula"].as_str().unwrap() {
            "mean" => mean,
            "view-less-mean" => views[place(&feature["view"])] - mean,
            "input-less-expectation" => row[place(&feature["input"])] - mean,
            other => panic!("{other}"),
        };
        sum += term(name, value);
    }
    sum
}

#[test]
fn the_json_and_the_inputs_give_the_daemons_scores() {
    let home = Home::new();
    let daemon = home.serve(AUTO);
    daemon.request("POST /v1/samples", "", sales(0..40)).json();
    daemon.settled(120);
    let version = daemon.call("POST /v1/checkpoint").json()["version"].clone();
    daemon.call(&format!("POST /v1/model/pin?version={version}")).json();

    let rows = sales(39..43) + "{\"shop\":9,\"price\":1e9}\n{\"time\":\"soon\"}\n";
    let model = daemon.call("GET /v1/model").json();
    let inputs = daemon.request("POST /v1/inputs", "", &rows).json();
    let predictions = daemon.request("POST /v1/predict", "", &rows).json();
    assert_eq!(inputs["model_version"], model["version"]);
    assert_eq!(inputs["inputs"], model["auto"]["inputs"]);
    assert!(predictions["predictions"][13]["error"].is_string(), "{predictions}");
    assert_eq!(inputs["rows"][13], predictions["predictions"][13]);
    for (row, prediction) in list(&inputs["rows"])[..13].iter().zip(list(&predictions["predictions"])) {
        let score = score(&model, &list(row).iter().map(number).collect::<Vec<_>>());
        assert!((score - number(&prediction["score"])).abs() < 1e-4, "{score} {prediction}");
    }
    let is_of_forests = |name: &Value| name.as_str().unwrap().starts_with("auto:forest");
    assert!(!list(&inputs["inputs"]).iter().any(is_of_forests), "the export must work those out");
    assert_eq!(daemon.call("GET /v1/model?format=parquet").status, 422);
    assert_eq!(daemon.request("POST /v1/inputs", "", "{\"shop\":1}\n".repeat(100_000)).status, 413);
}

#[test]
fn a_format_with_no_place_for_forests_refuses_them_at_once() {
    let home = Home::new();
    home.write("rows.json", sales(0..10));
    home.run(&format!("train rows.json --model m {AUTO}")).ok();
    for format in ["liblinear", "parquet", "onnx-sparse"] {
        let message = "the forests of a model with --auto; use json or onnx";
        home.run(&format!("export --model m --format {format}")).fails(1, message);
        home.run(&format!("serve --auto --export json,{format}")).fails(2, message);
        home.run(&format!("serve --initial-model m --export {format}")).fails(2, message);
    }
    assert_eq!(home.run("predict --model m --inputs rows.json").ok().lines().count(), 31);
}

#[test]
fn rearranged_columns_export_as_named_features() {
    let home = Home::new();
    home.write("rows.json", sales(0..60));
    let options = "--task regression --time-column time --categorical shop --cross price*size --ignore size";
    home.run(&format!("train rows.json --model m {options} --interval 0.8")).ok();
    let model = home.run("export --model m").json();
    let mut features: Vec<_> = model["weights"].as_object().unwrap().keys().collect();
    features.sort();
    assert_eq!(features, ["price", "price*size", "shop=1", "shop=2", "shop=3"]);
    let making = json!({ "categorical": ["shop"], "key_columns": [], "cross": ["price*size"], "ignore": ["size"] });
    assert_eq!(model["making"], making);
    assert!(number(&model["band"]["below"]) < number(&model["band"]["above"]));
    for format in ["parquet", "onnx", "onnx-sparse"] {
        home.run(&format!("export --model m --format {format} --output out")).ok();
    }
    home.run("predict --model m --inputs rows.json").fails(2, "needs a model trained with --auto");
}
