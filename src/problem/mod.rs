//! The problem: minimise `sum_j penalty_j x_j^2 + weighted mean loss` over a feasible set.
//!
//! Every model-sized vector here and in the solver holds the intercept at index 0 and column `j`
//! at index `j + 1`. The intercept has no penalty and no constraint.
//!
//! Each row has a dual coefficient `a_i`, a slope of its loss. Their *image* is
//! `r = sum_i weight_i a_i sign_i (1, row_i)`, so `2 penalty x - r / total weight` is a gradient.

mod feasible;
mod gap;
mod kernels;
mod lanes;
mod loss;
mod moments;
mod order;
mod sample;
mod shard;
mod slot;
mod sweep;
mod target;
mod vector;

pub use feasible::{Constraint, FeasibleSet};
pub use gap::{Certificate, DualPoint, relative_gap};
pub use loss::{Loss, sigmoid};
pub use moments::{Metric, Moments, Penalty};
pub use sample::{Means, Order, Sample, Size, Stale};
pub use shard::{Shard, ShardView};
pub use sweep::{Response, Sweep, Visit};
pub use target::Target;
pub use vector::{dot, sum, sums, update};

/// Everything about the problem but its rows.
#[derive(Clone, Debug, Default)]
pub struct Problem {
    pub penalty: Vec<f64>,
    pub set: FeasibleSet,
    pub intercept: bool,
    pub metric: Metric,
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

/// `1 / total`, or 0 for an empty total, so that a mean over no weight is 0.
pub fn reciprocal(total: f64) -> f64 {
    if total > 0.0 { total.recip() } else { 0.0 }
}
