//! ONNX, from standard operators alone. Inputs are `f32` and sums are `f64`, as in ansps itself.
//!
//! Where all features are ids of moderate size, a feature's position in the input is its id.
//! Otherwise the metadata entry `features` lists the feature at each position. A model with forests takes
//! [`Inputs`] instead, which the entry `inputs` names.

mod auto;
mod graph;
mod proto;
mod trees;

use prost::Message;
use serde_json::json;

use self::graph::value;
use self::proto::{DOUBLE, FLOAT, Graph, INT64, STRING, Tensor};
use crate::features::Rule;
use crate::model::{Band, Inputs, Model, Task};
use crate::problem::Loss;
use crate::rows::{Feature, Label};

/// Old enough for most runtimes in use.
const IR_VERSION: i64 = 8;
const OPSET: i64 = 17;
const WIDEST_DENSE_INPUT: usize = 1 << 14;
const LARGEST_ID: u64 = 1 << 24;
/// A protocol buffer must stay under 2 GiB.
const MOST_WEIGHTS: usize = 200_000_000;

pub fn encode(model: &Model, always_sparse: bool) -> Result<Vec<u8>, String> {
    let heads = model.heads.len();
    if model.info.task != Task::Regression && model.info.classes.len() < 2 {
        return Err("it needs two classes, and the model has seen fewer".into());
    }
    let entry = |key: &str, value: serde_json::Value| proto::Entry { key: key.into(), value: value.to_string() };
    let mut metadata_props = vec![entry("ansps", json!(model.info))];
    let mut opset_import = vec![proto::OperatorSet { domain: None, version: OPSET }];
    let mut graph = Graph { name: "ansps".into(), ..Graph::default() };
    let mut spread = None;
    if let Some(inputs) = Inputs::of(model) {
        check_size((inputs.names.len() + model.features.len()) * heads, "json")?;
        spread = auto::add_scores(&mut graph, model, &inputs);
        metadata_props.push(entry("inputs", json!(inputs.names)));
        opset_import.push(proto::OperatorSet { domain: Some(trees::DOMAIN.into()), version: trees::OPSET });
    } else if let Some(features) = add_linear_scores(&mut graph, model, always_sparse)? {
        metadata_props.push(entry("features", json!(features)));
    }
    graph.output.push(value("scores", DOUBLE, &["rows", &heads.to_string()]));
    if model.info.task != Task::Regression {
        graph.label(model);
    }
    if model.info.loss == Loss::Logistic {
        graph.probabilities(heads);
    }
    if let Some(band) = model.band {
        graph.interval(band, spread);
    }
    let onnx = proto::Model {
        ir_version: IR_VERSION,
        producer_name: "ansps".into(),
        model_version: model.info.version as i64,
        graph: Some(graph),
        opset_import,
        metadata_props,
    };
    Ok(onnx.encode_to_vec())
}

fn check_size(weights: usize, other_format: &str) -> Result<(), String> {
    if weights > MOST_WEIGHTS {
        return Err(format!("{weights} weights would pass its limit of 2 GiB; use {other_format}"));
    }
    Ok(())
}

/// Returns the feature at each position, unless the positions are ids.
fn add_linear_scores(graph: &mut Graph, model: &Model, always_sparse: bool) -> Result<Option<Vec<String>>, String> {
    let features = model.sorted_features();
    let (by_id, width) = match features.last() {
        Some(&(Feature::Id(id), _)) if id < LARGEST_ID => (true, id as usize + 1),
        _ => (false, features.len().max(1)),
    };
    let heads = model.heads.len();
    check_size(width * heads, "parquet")?;
    // One more row of zeros stands for every feature that the model has not seen.
    let mut weights = vec![0.0; (width + 1) * heads];
    let mut rules = Vec::new();
    for (position, &(feature, index)) in features.iter().enumerate() {
        let position = if let (true, Feature::Id(id)) = (by_id, feature) { id as usize } else { position };
        rules.extend(model.rule_at(index).map(|rule| (position, *rule)));
        for (at, head) in model.heads.iter().enumerate() {
            weights[position * heads + at] = head[index];
        }
    }

    let mut intercepts: Vec<f64> = model.heads.iter().map(|head| head[0]).collect();
    if always_sparse || width > WIDEST_DENSE_INPUT {
        // A sparse row leaves out its zeros. Where 0 is an outlier, the fill is therefore part of the intercept.
        for (position, rule) in &rules {
            for (intercept, weight) in intercepts.iter_mut().zip(&weights[position * heads..]) {
                *intercept += weight * f64::from(value_if_absent(rule));
            }
        }
        graph.sparse_product(weights, &rules, width, heads);
    } else {
        weights.truncate(width * heads);
        graph.dense_product(weights, &rules, width, heads);
    }
    graph.doubles("intercept", &[heads], intercepts);
    graph.node("Add", &["product", "intercept"], "scores", &[]);
    Ok((!by_id).then(|| features.iter().map(|(feature, _)| feature.to_string()).collect()))
}

fn value_if_absent(rule: &Rule) -> f32 {
    if rule.is_ordinary(0.0) { 0.0 } else { rule.fill }
}

impl Graph {
    /// A constant with one part of each position's rule, or `otherwise` where it has none.
    fn of_rules(&mut self, name: &str, rules: &[(usize, Rule)], len: usize, part: fn(&Rule) -> f32, otherwise: f64) {
        let mut values = vec![otherwise; len];
        for (position, rule) in rules {
            values[*position] = part(rule).into();
        }
        self.doubles(name, &[len], values);
    }

    fn rule_constants(&mut self, rules: &[(usize, Rule)], len: usize) {
        self.of_rules("low", rules, len, |rule| rule.low, f64::NEG_INFINITY);
        self.of_rules("high", rules, len, |rule| rule.high, f64::INFINITY);
        self.of_rules("fill", rules, len, |rule| rule.fill, 0.0);
    }

    /// `cleaned` is `input` where that lies in its range, and the fill elsewhere. NaN lies in no range.
    fn clean(&mut self, input: &str, [low, high, fill]: [&str; 3]) {
        self.node("GreaterOrEqual", &[input, low], "above_low", &[]);
        self.node("LessOrEqual", &[input, high], "below_high", &[]);
        self.node("And", &["above_low", "below_high"], "ordinary", &[]);
        self.node("Where", &["ordinary", input, fill], "cleaned", &[]);
    }

    fn dense_product(&mut self, weights: Vec<f64>, rules: &[(usize, Rule)], width: usize, heads: usize) {
        self.input.push(value("X", FLOAT, &["rows", &width.to_string()]));
        self.doubles("weights", &[width, heads], weights);
        self.node("Cast", &["X"], "X64", &[("to", DOUBLE.into())]);
        self.rule_constants(rules, width);
        self.clean("X64", ["low", "high", "fill"]);
        self.node("MatMul", &["cleaned", "weights"], "product", &[]);
    }

    /// Rows are padded to one length with the value 0.
    fn sparse_product(&mut self, weights: Vec<f64>, rules: &[(usize, Rule)], width: usize, heads: usize) {
        self.input
            .extend([value("indices", INT64, &["rows", "entries"]), value("values", FLOAT, &["rows", "entries"])]);
        self.doubles("weights", &[width + 1, heads], weights);
        self.integer("unseen", width);
        self.integer("entry_axis", 1);
        self.integer("head_axis", 2);
        self.node("Min", &["indices", "unseen"], "positions", &[]);
        self.node("Gather", &["weights", "positions"], "picked", &[]);
        self.node("Cast", &["values"], "values64", &[("to", DOUBLE.into())]);
        let mut values = "values64";
        if !rules.is_empty() {
            self.rule_constants(rules, width + 1);
            self.of_rules("absent", rules, width + 1, value_if_absent, 0.0);
            for name in ["low", "high", "fill", "absent"] {
                self.node("Gather", &[name, "positions"], &format!("picked_{name}"), &[]);
            }
            self.clean(values, ["picked_low", "picked_high", "picked_fill"]);
            values = "beyond_absent";
            self.node("Sub", &["cleaned", "picked_absent"], values, &[]);
        }
        self.node("Unsqueeze", &[values, "head_axis"], "factors", &[]);
        self.node("Mul", &["picked", "factors"], "terms", &[]);
        self.node("ReduceSum", &["terms", "entry_axis"], "product", &[("keepdims", 0)]);
    }

    fn label(&mut self, model: &Model) {
        let classes = &model.info.classes;
        let whole = |label: &Label| {
            if let Label::Number(number) = label {
                Some(*number as i64).filter(|&whole| whole as f64 == *number)
            } else {
                None
            }
        };
        let tensor = match classes.iter().map(whole).collect() {
            Some(int64_data) => Tensor { data_type: INT64, int64_data, ..Tensor::default() },
            None => Tensor {
                data_type: STRING,
                string_data: classes.iter().map(ToString::to_string).collect(),
                ..Tensor::default()
            },
        };
        self.output.push(value("label", tensor.data_type, &["rows"]));
        self.constant("classes", &[classes.len()], tensor);
        let mut votes = "scores";
        if model.info.task == Task::Binary {
            // ArgMax takes the first of equals, so a score of 0 is negative here as it is in ansps.
            votes = "votes";
            self.node("Neg", &["scores"], "against", &[]);
            self.node("Concat", &["against", "scores"], votes, &[("axis", 1)]);
        }
        self.node("ArgMax", &[votes], "winner", &[("axis", 1), ("keepdims", 0)]);
        self.node("Gather", &["classes", "winner"], "label", &[]);
    }

    /// `spread` names each row's own, if the model makes one.
    fn interval(&mut self, band: Band, spread: Option<String>) {
        let spread = match spread {
            Some(spread) => self.cast(&spread, DOUBLE),
            None => self.matrix(1, vec![band.usual_spread]),
        };
        for (end, spreads) in [("lower", band.below), ("upper", band.above)] {
            let spreads = self.matrix(1, vec![spreads]);
            let distance = self.apply("Mul", &[&spread, &spreads], &[]);
            self.node("Add", &["scores", &distance], end, &[]);
            self.output.push(value(end, DOUBLE, &["rows", "1"]));
        }
    }

    fn probabilities(&mut self, heads: usize) {
        self.output.push(value("probabilities", DOUBLE, &["rows", &heads.max(2).to_string()]));
        self.integer("class_axis", 1);
        self.node("Sigmoid", &[if heads == 1 { "votes" } else { "scores" }], "odds", &[]);
        self.node("ReduceSum", &["odds", "class_axis"], "all_odds", &[]);
        self.node("Div", &["odds", "all_odds"], "probabilities", &[]);
    }
}
