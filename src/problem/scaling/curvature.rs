//! How firmly the penalty and the rows so far hold each weight: about the diagonal of the summed objective's Hessian.
//! It says how far one more row should move the weights.

use super::moments::Moments;
use super::penalty::NewColumn;
use crate::problem::arithmetic::vector::{clear_columns, reciprocal};
use crate::problem::definition::Problem;
use crate::problem::sample::Size;

#[derive(Clone, Debug, Default)]
pub struct Curvature {
    /// For each entry of `x`. It is 0 where no row has had the column.
    diagonal: Vec<f64>,
    /// What the penalty gives such a column.
    new_column: NewColumn,
    /// The loss's usual curvature.
    of_loss: f64,
}

impl Curvature {
    pub fn of(problem: &Problem, moments: &Moments, size: Size) -> Self {
        let of_loss = reciprocal(problem.metric.residual_per_slope);
        let of_penalty = 2.0 * size.weight;
        let of_squares = of_loss * size.weight * reciprocal(size.working as f64);
        let columns = moments.squares().zip(problem.penalty.iter().skip(1));
        let columns = columns
            .map(|(squares, penalty)| if squares > 0.0 { of_penalty * penalty + of_squares * squares } else { 0.0 });
        let NewColumn { fixed, relative } = problem.new_column;
        Self {
            diagonal: [of_loss * size.weight].into_iter().chain(columns).collect(),
            new_column: NewColumn { fixed: of_penalty * fixed, relative: of_penalty * relative },
            of_loss,
        }
    }

    pub fn reserve(&mut self, columns: usize) {
        self.diagonal.reserve_exact(columns);
    }

    pub fn grow(&mut self, dimension: usize) {
        self.diagonal.resize(dimension, 0.0);
    }

    pub fn forget(&mut self, columns: &[u32]) {
        clear_columns(&mut self.diagonal, columns);
    }

    /// Returns the step length of entry `j` for a row of this weight and value, and counts this `share` of the row in.
    #[inline]
    pub fn step(&mut self, j: usize, value: f64, weight: f64, share: f64) -> f64 {
        let held = &mut self.diagonal[j];
        if *held == 0.0 {
            *held = self.new_column.fixed + self.new_column.relative * value * value;
        }
        let own = self.of_loss * weight * value * value;
        let step = reciprocal(held.max(own));
        *held += share * own;
        step
    }
}
