//! Notices a model that is a constant. It is the true optimum, so the certificate has nothing to say against it.

use super::candidate::Candidate;
use super::data::Data;
use super::judge::score_known;
use crate::problem::Loss;
use crate::spelling::option;

/// Fewer rows than this may well give a constant, and about this many are enough to tell.
const LEAST_ROWS: usize = 200;
const ROWS_SCORED: usize = 1000;
/// Scores that vary by less than this part of a margin, or of the labels' spread, say nothing.
const FLAT_HINGE: f64 = 0.1;
const FLAT: f64 = 0.02;

const CONSTANT: &str = "constant model";

pub fn check(data: &Data, candidate: &Candidate) {
    let warnings = &data.options.table.warnings;
    let loss = data.options.loss;
    let has_one_class = !loss.is_regression() && data.classes.len() < 2;
    if candidate.size().stored < LEAST_ROWS || has_one_class || !is_constant(data, candidate) {
        return warnings.withdraw(CONSTANT, "");
    }
    let advice = if loss == Loss::Hinge {
        format!(
            "The hinge loss does that when one class is rare; use {}, or {}",
            option("loss").set_to("logistic"),
            option("class_weight").set_to("balanced")
        )
    } else {
        format!(
            "Check {} and {}, and that {} is not too large",
            option("label_column"),
            option("feature_columns"),
            option("l2")
        )
    };
    warnings.add(CONSTANT, "", format_args!("the model gives every row about the same score. {advice}"));
}

fn is_constant(data: &Data, candidate: &Candidate) -> bool {
    candidate.heads.iter().all(|head| {
        let rows = || head.shard.rows_spread_out(ROWS_SCORED).map(|at| data.rows.get(at));
        let scores = spread(rows().map(|row| score_known(row, head.solver.best_point())));
        match data.options.loss {
            Loss::Hinge => scores < FLAT_HINGE,
            loss if loss.is_regression() => scores < FLAT * spread(rows().filter_map(|row| row.label().number())),
            _ => scores < FLAT,
        }
    })
}

/// The standard deviation.
fn spread(numbers: impl Iterator<Item = f64>) -> f64 {
    let numbers: Vec<f64> = numbers.collect();
    let mean = numbers.iter().sum::<f64>() / numbers.len() as f64;
    (numbers.iter().map(|number| (number - mean).powi(2)).sum::<f64>() / numbers.len() as f64).sqrt()
}
