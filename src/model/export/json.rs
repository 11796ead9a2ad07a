//! JSON: `weights`, `intercept` and `classes`, with the model's record of what made it.

use serde::{Serialize, Serializer};
use serde_json::{Map, Value, json};

use super::json_forests::Auto;
use crate::model::{Band, Info, Inputs, Model, Task};
use crate::rows::Feature;

#[derive(Serialize)]
struct Export<'a> {
    #[serde(flatten)]
    info: &'a Info,
    intercept: PerClass<f64>,
    weights: Weights<'a>,
    /// What stands in for a null, and for a value outside its feature's range.
    fills: Map<String, Value>,
    ranges: Map<String, Value>,
    /// What is done to a row's columns to give the features.
    #[serde(skip_serializing_if = "Option::is_none")]
    making: Option<Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    band: Option<Band>,
    #[serde(skip_serializing_if = "Option::is_none")]
    auto: Option<Auto<'a>>,
}

/// One number, or for a multiclass task one for each of `classes`.
#[derive(Serialize)]
#[serde(untagged)]
enum PerClass<T> {
    One(T),
    Each(Vec<T>),
}

fn at_index(model: &Model, index: usize) -> PerClass<f64> {
    match model.info.task {
        Task::Multiclass => PerClass::Each(model.heads.iter().map(|head| head[index]).collect()),
        _ => PerClass::One(model.heads[0][index]),
    }
}

struct Weights<'a>(&'a Model, Vec<(Feature<'a>, usize)>);

impl Serialize for Weights<'_> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        out.collect_map(self.1.iter().map(|(feature, index)| (feature.to_string(), at_index(self.0, *index))))
    }
}

pub fn encode(model: &Model) -> Vec<u8> {
    let features = model.sorted_features();
    let mut fills = Map::new();
    let mut ranges = Map::new();
    for (feature, rule) in features.iter().filter_map(|&(feature, index)| Some((feature, model.rule_at(index)?))) {
        fills.insert(feature.to_string(), json!(f64::from(rule.fill)));
        ranges.insert(feature.to_string(), json!([f64::from(rule.low), f64::from(rule.high)]));
    }
    let making = model.making.as_ref().map(|making| &making.options).map(|options| {
        json!({
            "categorical": options.categorical,
            "key_columns": options.key_columns,
            "cross": options.cross,
            "ignore": options.ignore,
        })
    });
    let inputs = Inputs::of(model);
    let export = Export {
        info: &model.info,
        intercept: at_index(model, 0),
        weights: Weights(model, features),
        fills,
        ranges,
        making,
        band: model.band,
        auto: inputs.as_ref().map(Auto::new),
    };
    // Indenting the nodes of forests would make the file three times as long.
    let written = if inputs.is_some() { serde_json::to_vec(&export) } else { serde_json::to_vec_pretty(&export) };
    let mut out = written.expect("a model is plain data");
    out.push(b'\n');
    out
}
