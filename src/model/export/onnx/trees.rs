//! A forest as a `TreeEnsembleRegressor`.

use super::proto::{self, Attribute, Graph};
use crate::features::{Node, Test, Trees};

pub const DOMAIN: &str = "ai.onnx.ml";
pub const OPSET: i64 = 3;

/// The operator's attributes, which have an entry for each node or for each leaf.
#[derive(Default)]
struct Lists {
    trees: Vec<i64>,
    ids: Vec<i64>,
    modes: Vec<String>,
    inputs: Vec<i64>,
    values: Vec<f32>,
    if_true: Vec<i64>,
    if_false: Vec<i64>,
    gaps_true: Vec<i64>,
    leaf_trees: Vec<i64>,
    leaf_ids: Vec<i64>,
    leaf_values: Vec<f32>,
}

#[derive(Default)]
struct Entry {
    mode: &'static str,
    input: usize,
    value: f32,
    if_true: i64,
    if_false: i64,
    gaps_true: bool,
}

impl Lists {
    fn push(&mut self, tree: i64, id: i64, entry: Entry) {
        self.trees.push(tree);
        self.ids.push(id);
        self.modes.push(entry.mode.into());
        self.inputs.push(entry.input as i64);
        self.values.push(entry.value);
        self.if_true.push(entry.if_true);
        self.if_false.push(entry.if_false);
        self.gaps_true.push(entry.gaps_true.into());
    }

    fn push_tree(&mut self, tree: i64, nodes: &[Node]) {
        let mut first_ids = vec![0];
        for (at, node) in nodes.iter().enumerate() {
            let entries = if let Node::Branch { test: Test::OneOf(codes), .. } = node { codes.len().max(1) } else { 1 };
            first_ids.push(first_ids[at] + entries as i64);
        }
        for (node, &id) in nodes.iter().zip(&first_ids) {
            match *node {
                Node::Leaf(value) => {
                    self.push(tree, id, Entry { mode: "LEAF", ..Entry::default() });
                    self.leaf_trees.push(tree);
                    self.leaf_ids.push(id);
                    self.leaf_values.push(value);
                }
                Node::Branch { column: input, ref test, gaps_left, left, right } => {
                    let branch =
                        Entry { input, if_true: first_ids[left], if_false: first_ids[right], ..Entry::default() };
                    match *test {
                        Test::AtMost(value) => {
                            self.push(tree, id, Entry { mode: "BRANCH_LEQ", value, gaps_true: gaps_left, ..branch });
                        }
                        Test::OneOf(ref codes) => self.push_chain(tree, id, codes, &branch),
                    }
                }
            }
        }
    }

    /// A set of categories is a chain of tests for equality, which all lead to the same node where they hold.
    fn push_chain(&mut self, tree: i64, first_id: i64, codes: &[u32], branch: &Entry) {
        let last = codes.len().saturating_sub(1);
        for (at, id) in (0..=last).zip(first_id..) {
            let value = codes.get(at).map_or(f32::NAN, |&code| code as f32);
            let if_false = if at == last { branch.if_false } else { id + 1 };
            self.push(tree, id, Entry { mode: "BRANCH_EQ", value, if_false, ..*branch });
        }
    }
}

/// Adds the forest over `input`, and returns the name of its scores.
pub fn add_forest(graph: &mut Graph, input: &str, trees: &Trees<'_>) -> String {
    let mut lists = Lists::default();
    for (tree, nodes) in (0..).zip(trees.each()) {
        lists.push_tree(tree, &nodes);
    }
    if lists.ids.is_empty() {
        // The operator needs a tree.
        lists.push_tree(0, &[Node::Leaf(0.0)]);
    }
    let sum = graph.new_name();
    graph.node.push(proto::Node {
        input: vec![input.into()],
        output: vec![sum.clone()],
        op_type: "TreeEnsembleRegressor".into(),
        domain: Some(DOMAIN.into()),
        attribute: vec![
            Attribute::of_int("n_targets", 1),
            Attribute::of_ints("nodes_treeids", lists.trees),
            Attribute::of_ints("nodes_nodeids", lists.ids),
            Attribute::of_strings("nodes_modes", lists.modes),
            Attribute::of_ints("nodes_featureids", lists.inputs),
            Attribute::of_floats("nodes_values", lists.values),
            Attribute::of_ints("nodes_truenodeids", lists.if_true),
            Attribute::of_ints("nodes_falsenodeids", lists.if_false),
            Attribute::of_ints("nodes_missing_value_tracks_true", lists.gaps_true),
            Attribute::of_ints("target_ids", vec![0; lists.leaf_ids.len()]),
            Attribute::of_ints("target_treeids", lists.leaf_trees),
            Attribute::of_ints("target_nodeids", lists.leaf_ids),
            Attribute::of_floats("target_weights", lists.leaf_values),
        ],
    });
    // It is added last, or a large constant would round away the small leaves.
    let constant = graph.float(trees.constant);
    graph.apply("Add", &[&sum, &constant], &[])
}
