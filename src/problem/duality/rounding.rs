//! Bounds on the rounding in the solver's running sums, which cost no pass over the rows.
//!
//! They are worst cases, and far above the real errors. Where one is large enough to matter, the
//! solver sums afresh with compensation, which gives a much closer bound.

use serde::{Deserialize, Serialize};

use crate::parallel;
use crate::problem::arithmetic::vector::{CHUNK, resize, sum};
use crate::problem::losses::loss::Loss;

/// Covers the few roundings that make each term of a sum, such as those of a loss.
const SPARE_ROUNDINGS: f64 = 16.0;
/// An addition to the image errs by this share of the most that the image can be. That covers the term's
/// roundings, the addition's own, and the later one of a thread's or a worker's part to the whole.
const ADDITION_ERROR: f64 = 6.0 * f64::EPSILON;

/// The most that a sum of this many terms can err, in any order, as a share of the sum of their sizes.
pub fn sum_error(terms: usize) -> f64 {
    (0.5 * terms as f64 + SPARE_ROUNDINGS) * f64::EPSILON
}

/// What has been added to the dual image since it was last summed afresh.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Additions {
    count: u64,
    /// The greatest size that any row's weight times its dual has had.
    largest: f64,
}

impl Additions {
    /// Counts the addition that brings a row to this weight times dual.
    #[inline(always)]
    pub fn note(&mut self, weighted_dual: f64) {
        self.count += 1;
        if weighted_dual.abs() > self.largest {
            self.largest = weighted_dual.abs();
        }
    }

    pub fn plus(self, other: Self) -> Self {
        Self { count: self.count + other.count, largest: self.largest.max(other.largest) }
    }

    /// The error of an entry of the image, for each unit of [`Magnitudes::totals`].
    pub(crate) fn image_error(self) -> f64 {
        ADDITION_ERROR * (self.count + 1) as f64 * self.largest
    }
}

/// How large the rows are, with no regard to their weights. Each figure must be an upper bound
/// for the values that the solver reads, however wild they are.
#[derive(Clone, Debug, Default)]
pub struct Magnitudes {
    /// For each entry of `x`, the Euclidean norm of its column.
    pub(crate) norms: Vec<f64>,
    /// For each entry of `x`, the sum of its column's absolute values.
    pub(crate) totals: Vec<f64>,
    offsets_norm: f64,
    offsets_total: f64,
    longest_row: usize,
    steepest_slope: f64,
    has_kink: bool,
}

impl Magnitudes {
    /// Starts over; [`Self::set_columns`] must follow. `label_squares` is the sum of the labels' squares.
    pub(crate) fn restart(&mut self, loss: Loss, rows: f64, label_squares: f64, longest_row: usize) {
        let (low, high) = loss.slopes();
        self.offsets_norm = if loss.is_regression() { label_squares.max(0.0) } else { rows }.sqrt();
        self.offsets_total = self.offsets_norm * rows.sqrt();
        self.longest_row = longest_row;
        self.steepest_slope = if high < f64::from(f32::MAX) { high.max(-low) } else { f64::INFINITY };
        self.has_kink = loss.has_kink();
    }

    /// `count_and_squares` gives a column's number of values, and the sum of their squares.
    pub(crate) fn set_columns<C: Sync>(
        &mut self,
        rows: f64,
        columns: &[C],
        count_and_squares: impl Fn(&C) -> (f64, f64) + Sync,
    ) {
        let norm_and_total = |(count, squares): (f64, f64)| {
            let norm = squares.max(0.0).sqrt();
            (norm, norm * count.max(0.0).sqrt())
        };
        let Self { norms, totals, .. } = self;
        resize(norms, columns.len() + 1);
        resize(totals, columns.len() + 1);
        (norms[0], totals[0]) = norm_and_total((rows, rows));
        let chunks = columns.chunks(CHUNK).zip(norms[1..].chunks_mut(CHUNK)).zip(totals[1..].chunks_mut(CHUNK));
        parallel::map(chunks, |((columns, norms), totals)| {
            for ((column, norm), total) in columns.iter().zip(norms).zip(totals) {
                (*norm, *total) = norm_and_total(count_and_squares(column));
            }
        });
    }

    pub fn has_kink(&self) -> bool {
        self.has_kink
    }

    /// The greatest Euclidean norm of a column or of the labels, over that of a column of ones.
    pub fn largest_scale(&self) -> f64 {
        self.norms.iter().copied().fold(self.offsets_norm, f64::max) / self.norms.first().unwrap_or(&1.0)
    }

    /// The most that the residuals can change, in Euclidean norm, when each entry of `x` moves by `moved(j)`.
    pub fn reach(&self, moved: impl Fn(usize) -> f64 + Sync) -> f64 {
        sum(self.norms.len(), |j| self.norms[j] * moved(j).abs())
    }

    /// The Euclidean norm of the error in residuals that are computed from entries of these sizes.
    pub fn residual_error(&self, size: impl Fn(usize) -> f64 + Sync) -> f64 {
        sum_error(self.longest_row) * (self.reach(size) + self.offsets_norm)
    }

    /// How far a mean loss can be from `loss`, if the residuals' errors have this weighted root mean square.
    pub fn loss_error(&self, loss: f64, residual_error: f64) -> f64 {
        // No smooth loss has a slope above twice its own root, or a curvature above 2.
        let smooth_slope = if self.has_kink { f64::INFINITY } else { 2.0 * loss.sqrt() + residual_error };
        residual_error * self.steepest_slope.min(smooth_slope)
    }

    /// The error in a plain sum of the values of `rows` duals, which came to `value`.
    pub(crate) fn value_error(&self, value: f64, rows: usize, additions: Additions) -> f64 {
        // The conjugates all have one sign, so together they are no larger than the rest and the result.
        sum_error(rows) * (2.0 * additions.largest * self.offsets_total + value.abs())
    }
}
