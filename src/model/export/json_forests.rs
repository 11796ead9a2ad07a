//! The entry `auto` of the JSON export: the inputs, the forests, and the features that depend on those.
//!
//! An `f32` is written as the `f64` that equals it, so a threshold parts the same values in either precision.

use std::collections::BTreeMap;

use serde::Serialize;

use crate::features::{Formula, Node, Numbering, PartPlan, Test, Trees};
use crate::model::inputs::{Category, Inputs};
use crate::rows::Label;

#[derive(Serialize)]
pub struct Auto<'a> {
    inputs: &'a [String],
    feature_inputs: Vec<usize>,
    category_inputs: &'a [Category],
    codes: BTreeMap<&'a str, &'a Numbering>,
    parts: Vec<Part<'a>>,
}

#[derive(Serialize)]
struct Part<'a> {
    class: Option<&'a Label>,
    views: Vec<View>,
    fallback: usize,
    spread: Option<Spread>,
    features: BTreeMap<&'a str, Formula>,
}

#[derive(Serialize)]
struct View {
    name: &'static str,
    offset: Option<usize>,
    scale: Option<usize>,
    forest: Forest,
}

#[derive(Serialize)]
struct Spread {
    least: f64,
    forest: Forest,
}

#[derive(Serialize)]
struct Forest {
    constant: f64,
    trees: Vec<Vec<PlainNode>>,
}

#[derive(Serialize)]
#[serde(untagged)]
enum PlainNode {
    Leaf { leaf: f64 },
    Number { input: usize, at_most: f64, gaps_left: bool, left: usize, right: usize },
    Category { input: usize, one_of: Vec<u32>, left: usize, right: usize },
}

impl<'a> Auto<'a> {
    pub fn new(inputs: &'a Inputs<'a>) -> Self {
        Self {
            inputs: &inputs.names,
            feature_inputs: inputs.features.iter().map(|&(input, _)| input).collect(),
            category_inputs: &inputs.categories,
            codes: inputs.blueprint.codes().collect(),
            parts: inputs.blueprint.parts.iter().map(|plan| part(plan, inputs)).collect(),
        }
    }
}

fn part<'a>(plan: &'a PartPlan<'a>, inputs: &Inputs<'_>) -> Part<'a> {
    let views = plan.views.iter().map(|view| View {
        name: view.name,
        offset: view.offset,
        scale: view.scale,
        forest: forest(&view.trees),
    });
    let weighted = plan.features.iter().filter(|(name, _)| inputs.index_of(name).is_some());
    Part {
        class: plan.class,
        views: views.collect(),
        fallback: plan.fallback,
        spread: plan.spread.as_ref().map(|(trees, least)| Spread { least: (*least).into(), forest: forest(trees) }),
        features: weighted.map(|(name, formula)| (name.as_str(), *formula)).collect(),
    }
}

fn forest(trees: &Trees<'_>) -> Forest {
    let plain = |nodes: Vec<Node>| nodes.into_iter().map(plain_node).collect();
    Forest { constant: trees.constant.into(), trees: trees.each().map(plain).collect() }
}

fn plain_node(node: Node) -> PlainNode {
    match node {
        Node::Leaf(value) => PlainNode::Leaf { leaf: value.into() },
        Node::Branch { column: input, test: Test::AtMost(threshold), gaps_left, left, right } => {
            PlainNode::Number { input, at_most: threshold.into(), gaps_left, left, right }
        }
        Node::Branch { column: input, test: Test::OneOf(one_of), left, right, .. } => {
            PlainNode::Category { input, one_of, left, right }
        }
    }
}
