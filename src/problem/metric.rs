//! The lengths and scales that suit a set of rows.

use super::vector::sums;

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
    /// The size of a score that matters: 1 for classes, else how far the labels spread.
    pub score_unit: f64,
    /// As [`super::Loss::residual_per_slope`].
    pub residual_per_slope: f64,
    /// A good constant score to start from.
    pub start: f64,
}

impl Metric {
    /// The inner products `[a.a, a.b, b.b]` of two vectors, whose entries `pair` gives.
    #[inline(always)]
    pub fn products(&self, pair: impl Fn(usize) -> (f64, f64) + Sync) -> [f64; 3] {
        let [aa, ab, bb, a, b] = sums(self.mean.len(), |j| {
            let (a, b) = pair(j);
            let diagonal = if self.diagonal[j].is_finite() { self.diagonal[j] } else { 0.0 };
            [diagonal * a * a, diagonal * a * b, diagonal * b * b, self.mean[j] * a, self.mean[j] * b]
        });
        [aa + a * a, ab + a * b, bb + b * b]
    }

    pub fn squared_norm(&self, vector: &[f64]) -> f64 {
        self.products(|j| (vector[j], 0.0))[0]
    }
}
