//! The penalty, the feasible set and the metric, which the solver reads together.

use super::arithmetic::vector::{reciprocal, sum, update};
use super::duality::rounding::Magnitudes;
use super::scaling::metric::Metric;
use super::scaling::penalty::NewColumn;
use super::sets::feasible::FeasibleSet;

/// Everything about the problem but its rows.
#[derive(Clone, Debug, Default)]
pub struct Problem {
    /// The factor on the square of each entry of `x`.
    pub penalty: Vec<f64>,
    pub new_column: NewColumn,
    /// The strength of the part of an automatic penalty that [`super::best_ridge`] chooses.
    pub ridge: f64,
    pub set: FeasibleSet,
    pub intercept: bool,
    pub metric: Metric,
    pub magnitudes: Magnitudes,
}

impl Problem {
    /// The length of a model-sized vector.
    pub fn dimension(&self) -> usize {
        self.penalty.len()
    }

    pub fn penalty_at(&self, x: &[f64]) -> f64 {
        sum(x.len(), |j| self.penalty[j] * x[j] * x[j])
    }

    /// Writes the gradient at `x` that the dual image `r` stands for.
    pub fn gradient(&self, x: &[f64], r: &[f64], total_weight: f64, gradient: &mut [f64]) {
        let share = reciprocal(total_weight);
        update(gradient, |j, _| 2.0 * self.penalty[j] * x[j] - r[j] * share);
        if !self.intercept {
            gradient[0] = 0.0;
        }
    }
}
