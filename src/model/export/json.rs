//! JSON: `weights`, `intercept` and `classes`, with the model's record of what made it.

use serde::{Serialize, Serializer};
use serde_json::{Map, Value, json};

use crate::model::{Info, Model, Task};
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
    let export =
        Export { info: &model.info, intercept: at_index(model, 0), weights: Weights(model, features), fills, ranges };
    let mut out = serde_json::to_vec_pretty(&export).expect("a model is plain data");
    out.push(b'\n');
    out
}
