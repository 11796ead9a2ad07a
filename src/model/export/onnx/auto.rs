//! The scores of a model with forests. As in ansps itself, features are made in `f32` and summed in `f64`.

use super::graph::value;
use super::proto::{DOUBLE, FLOAT, Graph, INT64};
use super::trees::add_forest;
use crate::features::{Formula, PartPlan};
use crate::model::inputs::Category;
use crate::model::{Inputs, Model};

const INPUT: &str = "X";

/// Adds the input and `scores`. Returns the name of the rows' spreads, if the model makes them.
pub fn add_scores(graph: &mut Graph, model: &Model, inputs: &Inputs<'_>) -> Option<String> {
    graph.input.push(value(INPUT, FLOAT, &["rows", &inputs.names.len().to_string()]));
    let mut columns = vec![INPUT.to_owned()];
    // For each of those columns, its index in a head.
    let mut indices = vec![None; inputs.names.len()];
    for &(input, index) in &inputs.features {
        indices[input] = Some(index);
    }
    let mut spread = None;
    for part in &inputs.blueprint.parts {
        for (name, column) in add_part(graph, part) {
            let Some(index) = inputs.index_of(name) else { continue };
            if model.roles.spread == Some(index as u32 - 1) {
                spread = Some(column.clone());
            }
            columns.push(column);
            indices.push(Some(index));
        }
    }
    let columns: Vec<&str> = columns.iter().map(String::as_str).collect();
    let features = graph.apply("Concat", &columns, &[("axis", 1)]);
    let zero = graph.float(0.0);
    let features = finite_or(graph, &features, &zero);
    let features = graph.cast(&features, DOUBLE);
    let weights = add_weights(graph, model, indices);
    let mut sum = graph.apply("MatMul", &[&features, &weights], &[]);
    for category in &inputs.categories {
        let term = add_category(graph, model, category);
        sum = graph.apply("Add", &[&sum, &term], &[]);
    }
    let intercept = add_weights(graph, model, [Some(0)]);
    graph.node("Add", &[&sum, &intercept], "scores", &[]);
    spread
}

/// A matrix with a row for each index and a column for each head. `None` gives a row of zeros.
fn add_weights(graph: &mut Graph, model: &Model, indices: impl IntoIterator<Item = Option<usize>>) -> String {
    let row = |index: Option<usize>| model.heads.iter().map(move |head| index.map_or(0.0, |index| head[index]));
    graph.matrix(model.heads.len(), indices.into_iter().flat_map(row).collect())
}

/// Returns each of the part's features, with the name of its column.
fn add_part<'a>(graph: &mut Graph, part: &'a PartPlan<'_>) -> Vec<(&'a str, String)> {
    let views = add_views(graph, part);
    let all = graph.apply("Concat", &Vec::from_iter(views.iter().map(String::as_str)), &[("axis", 1)]);
    let all = graph.cast(&all, DOUBLE);
    let shares = graph.matrix(1, vec![1.0 / views.len() as f64; views.len()]);
    let mean = graph.apply("MatMul", &[&all, &shares], &[]);
    let mean = graph.cast(&mean, FLOAT);
    let expectation = if part.class.is_some() { graph.apply("Sigmoid", &[&mean], &[]) } else { mean.clone() };
    let spread = part.spread.as_ref().map(|(trees, least)| {
        let size = add_forest(graph, INPUT, trees);
        let least = graph.float(*least);
        graph.apply("Max", &[&size, &least], &[])
    });
    let mut add = |formula| match formula {
        Formula::Mean => Some(mean.clone()),
        Formula::Spread => spread.clone(),
        Formula::ViewLessMean { view } => Some(graph.apply("Sub", &[&views[view], &mean], &[])),
        Formula::InputLessExpectation { input } => {
            let figure = column(graph, input);
            Some(graph.apply("Sub", &[&figure, &expectation], &[]))
        }
    };
    part.features.iter().filter_map(|(name, formula)| Some((name.as_str(), add(*formula)?))).collect()
}

fn add_views(graph: &mut Graph, part: &PartPlan<'_>) -> Vec<String> {
    let mut scores: Vec<String> = part.views.iter().map(|view| add_forest(graph, INPUT, &view.trees)).collect();
    let fallback = scores[part.fallback].clone();
    for (score, view) in scores.iter_mut().zip(&part.views) {
        if let Some(input) = view.scale {
            let scale = column(graph, input);
            *score = graph.apply("Mul", &[score, &scale], &[]);
        }
        if let Some(input) = view.offset {
            let offset = column(graph, input);
            let sum = graph.apply("Add", &[score, &offset], &[]);
            *score = finite_or(graph, &sum, &fallback);
        }
    }
    scores
}

/// The weights of each row's category, which are 0 for a gap or a place that the list does not have.
fn add_category(graph: &mut Graph, model: &Model, category: &Category) -> String {
    let weights = add_weights(graph, model, category.indices.iter().copied().map(Some).chain([None]));
    let place = column(graph, category.input);
    let first = graph.float(0.0);
    let unseen = graph.float(category.indices.len() as f32);
    let is_from_first = graph.apply("GreaterOrEqual", &[&place, &first], &[]);
    let is_before_end = graph.apply("Less", &[&place, &unseen], &[]);
    let is_known = graph.apply("And", &[&is_from_first, &is_before_end], &[]);
    let place = graph.apply("Where", &[&is_known, &place, &unseen], &[]);
    let place = graph.cast(&place, INT64);
    graph.apply("GatherND", &[&weights, &place], &[])
}

/// One input, as a matrix of one column.
fn column(graph: &mut Graph, input: usize) -> String {
    let place = graph.new_name();
    graph.integer(&place, input);
    graph.apply("Gather", &[INPUT, &place], &[("axis", 1)])
}

fn finite_or(graph: &mut Graph, values: &str, otherwise: &str) -> String {
    let infinity = graph.float(f32::INFINITY);
    let sizes = graph.apply("Abs", &[values], &[]);
    let is_finite = graph.apply("Less", &[&sizes, &infinity], &[]);
    graph.apply("Where", &[&is_finite, values, otherwise], &[])
}
