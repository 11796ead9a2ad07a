//! The lengths and scales that suit a set of rows.

use crate::problem::arithmetic::fused::fused;

/// The norm in which the proximal direction measures steps:
/// `|d|^2 = sum_j diagonal_j d_j^2 + (mean . d)^2`, about the mean square change in scores.
/// It changes the path to the optimum, never the optimum.
#[derive(Clone, Debug, Default)]
pub struct Metric {
    /// Infinite for a column that no row uses.
    pub diagonal: Vec<f64>,
    /// The rows' mean, with 1 at index 0 if there is an intercept.
    pub mean: Vec<f64>,
    /// The step length at which one row's dual can just move its own residual by its own size.
    pub step_per_row: f64,
    /// About how many directions the rows span: a row's mean squared norm, in which rare columns count for little.
    pub directions: f64,
    /// The size of a score that matters: 1 for classes, else how far the labels spread.
    pub score_unit: f64,
    /// As [`crate::problem::Loss::residual_per_slope`].
    pub residual_per_slope: f64,
    /// A good constant score to start from.
    pub start: f64,
}

impl Metric {
    /// An entry of the diagonal as lengths count it: a column that no row uses adds nothing.
    #[inline(always)]
    pub fn counted(diagonal: f64) -> f64 {
        if diagonal < f64::INFINITY { diagonal } else { 0.0 }
    }

    pub fn squared_norm(&self, vector: &[f64]) -> f64 {
        let [squares, along_mean] = fused([vector, &self.diagonal, &self.mean], [], |[entry, diagonal, mean], []| {
            [Self::counted(diagonal) * entry * entry, mean * entry]
        });
        squares + along_mean * along_mean
    }
}
