//! Running moments of the features, and the penalty and the metric that follow from them.

use super::penalty::{NewColumn, Penalty};
use crate::parallel;
use crate::problem::arithmetic::kernels::prefetch_columns;
use crate::problem::arithmetic::vector::{CHUNK, resize};
use crate::problem::definition::Problem;
use crate::problem::losses::loss::Loss;
use crate::problem::sets::feasible::FeasibleSet;
use crate::rows::Row;

/// Under `auto`, a typical row can move its own score by at most this many margins. More fits the rows
/// more closely, and their noise too.
pub(crate) const AUTO_REACH: f64 = 4.0;
/// A column counts as no rarer than this many rows, so that one row's quirks are not set free.
const TRUSTED_ROWS: f64 = 30.0;
/// A column counts as fully sparse once one row in this many lacks it. Up to there its unit moves by
/// degrees from its spread to its size, so that a few missing values do not make it jump.
const SPARSE_ONE_IN: f64 = 10.0;
/// The least share of its mean square that a column counts as varying by, so that a constant column's
/// step is finite. More would slow the columns that lie far from 0 and vary little.
const LEAST_COLUMN_VARIANCE: f64 = 1e-9;
/// The same for the labels, where a smaller variance would be only rounding.
const LEAST_LABEL_VARIANCE: f64 = 1e-14;
/// A column whose variance is below this share of its mean square is constant, to rounding.
const CONSTANT_COLUMN: f64 = 1e-13;
/// A rare column whose mean square is below this holds only what rounding left of 0. Scaled up, it would get a huge
/// weight, and it has too few values for a range that would keep the first real value from that weight.
const ROUNDING_SQUARE: f64 = 1e-20;
const RARE_SHARE: f64 = 0.01;
/// A second thread's sums pay for being made and merged from this many rows on, with about so many values a column.
const MANY_ROWS: usize = 1 << 13;
const ENTRIES_PER_COLUMN: usize = 2;

#[derive(Clone, Copy, Debug, Default, serde::Serialize, serde::Deserialize)]
pub(crate) struct Sums {
    pub count: f64,
    pub sum: f64,
    squares: f64,
}

impl Sums {
    fn merge(&mut self, other: Self) {
        self.count += other.count;
        self.sum += other.sum;
        self.squares += other.squares;
    }

    #[inline(always)]
    pub fn add(&mut self, value: f64, times: f64) {
        self.count += times;
        self.sum += times * value;
        self.squares += times * value * value;
    }
}

/// Sums over a set of rows, each counted once whatever its weight. Rows of no weight are left out.
#[derive(Clone, Debug, Default, serde::Serialize, serde::Deserialize)]
pub struct Moments {
    labels: Sums,
    columns: Vec<Sums>,
    /// Whether a column that no row used has come into use since the last [`Self::set_scales`].
    has_new_columns: bool,
    /// The most features that a row has had.
    longest_row: usize,
}

impl Moments {
    pub fn grow(&mut self, columns: usize) {
        self.columns.resize(columns, Sums::default());
    }

    pub fn clear(&mut self) {
        self.labels = Sums::default();
        self.columns.fill(Sums::default());
    }

    /// Counts a row in (`times` = 1) or out (-1).
    #[inline]
    pub fn add(&mut self, row: Row<'_>, times: f64) {
        if row.weight() > 0.0 {
            self.labels.add(row.label().number().unwrap_or(0.0), times);
            self.longest_row = self.longest_row.max(row.feature_count());
            let columns = &mut self.columns[..];
            prefetch_columns(row, columns);
            let mut has_new_columns = false;
            row.for_each(|column, value| {
                has_new_columns |= columns[column].count.to_bits() == 0;
                columns[column].add(value, times);
            });
            self.has_new_columns |= has_new_columns;
        }
    }

    /// Counts in the `count` rows that `rows` gives each time it is called. Many are shared between two threads.
    pub fn add_all<'a, I: Iterator<Item = Row<'a>>>(&mut self, count: usize, rows: impl Fn() -> I + Sync) {
        let entries = rows().next().map_or(0, |first| count * first.feature_count());
        if count < MANY_ROWS || entries < ENTRIES_PER_COLUMN * self.columns.len() {
            return rows().for_each(|row| self.add(row, 1.0));
        }
        let columns = self.columns.len();
        let of_later_half = || {
            let mut later = Self::default();
            later.grow(columns);
            rows().skip(count / 2).for_each(|row| later.add(row, 1.0));
            later
        };
        let ((), later) = rayon::join(|| rows().take(count / 2).for_each(|row| self.add(row, 1.0)), of_later_half);
        self.has_new_columns |=
            self.columns.iter().zip(&later.columns).any(|(own, later)| own.count == 0.0 && later.count > 0.0);
        self.merge(&later, |column| column);
    }

    /// Adds the sums over other rows, whose column `c` is this one's `column_of(c)`.
    pub fn merge(&mut self, other: &Self, column_of: impl Fn(usize) -> usize) {
        self.labels.merge(other.labels);
        self.longest_row = self.longest_row.max(other.longest_row);
        for (column, &sums) in other.columns.iter().enumerate() {
            self.columns[column_of(column)].merge(sums);
        }
    }

    /// The sum of the squares in each column, or 0 if no row has it.
    pub(crate) fn squares(&self) -> impl Iterator<Item = f64> {
        self.columns.iter().map(|column| if column.count > 0.5 { column.squares } else { 0.0 })
    }

    pub fn has_new_columns(&self) -> bool {
        self.has_new_columns
    }

    /// The certificate rests on these, so they must count every value in full, however wild.
    fn set_magnitudes(&self, problem: &mut Problem, loss: Loss) {
        let rows = self.labels.count.max(1.0);
        problem.magnitudes.restart(loss, rows, self.labels.squares, self.longest_row);
        problem.magnitudes.set_columns(rows, &self.columns, |column| (column.count, column.squares));
    }

    /// Sets the penalty and the metric of `problem`, and returns its `l2`.
    pub fn set_scales(&mut self, problem: &mut Problem, loss: Loss, l2: Penalty, evens_lengths: bool) -> f64 {
        self.has_new_columns = false;
        self.set_magnitudes(problem, loss);
        let Problem { penalty, new_column, ridge, set, intercept, metric, .. } = problem;
        let rows = self.labels.count.max(1.0);
        // Without an intercept to absorb it, the mean would couple the weights in a projection.
        let centred = *intercept || set.is_everything();
        for vector in [&mut *penalty, &mut metric.diagonal, &mut metric.mean] {
            resize(vector, self.columns.len() + 1);
        }
        metric.mean[0] = f64::from(*intercept);
        let scaling = Scaling { rows, centred, intercept: *intercept, l2 };
        let [penalties, diagonals, means] =
            [&mut *penalty, &mut metric.diagonal, &mut metric.mean].map(|vector| vector[1..].chunks_mut(CHUNK));
        let chunks = self.columns.chunks(CHUNK).zip(penalties).zip(diagonals.zip(means));
        let parts = parallel::map(chunks, |((columns, penalties), (diagonals, means))| {
            scaling.apply(columns, penalties, diagonals, means)
        });
        if let FeasibleSet::Simplex(simplex) = set {
            simplex.set_used(metric.diagonal[1..].iter().map(|diagonal| diagonal.is_finite()));
        }
        let length: f64 = parts.iter().map(|part| part.length).sum();
        let penalised_norm: f64 = parts.iter().map(|part| part.penalised_norm).sum();
        let metric_norm = 1.0 + parts.iter().map(|part| part.metric_norm).sum::<f64>();

        metric.start = if *intercept && loss.is_regression() { self.labels.sum / rows } else { 0.0 };
        let label_square = self.labels.squares / rows;
        let label_spread = (label_square - metric.start.powi(2)).max(LEAST_LABEL_VARIANCE * label_square).sqrt();
        metric.score_unit = if loss.is_regression() && label_spread > 0.0 { label_spread } else { 1.0 };
        metric.residual_per_slope = loss.residual_per_slope(metric.score_unit);
        if evens_lengths {
            metric.residual_per_slope *= f64::max(length, 1.0);
            metric.score_unit *= f64::max(length, 1.0).sqrt();
        }
        metric.directions = metric_norm;
        metric.step_per_row = metric.residual_per_slope / metric_norm;
        match l2 {
            Penalty::Fixed(l2) => {
                *new_column = NewColumn { fixed: l2, relative: 0.0 };
                l2
            }
            Penalty::Auto => {
                let firmness = (2.0 * AUTO_REACH * metric.residual_per_slope * rows).recip();
                let l2 = firmness * f64::max(penalised_norm, 1.0);
                let ridge = firmness * f64::max(length, 1.0) * *ridge;
                for (scale, column) in penalty[1..].iter_mut().zip(&self.columns) {
                    *scale *= if ridge == 0.0 { l2 } else { l2 + ridge / rarity_factor(column.count / rows, rows) };
                }
                *new_column = NewColumn { fixed: 0.0, relative: l2 * rarity_factor(0.0, rows) + ridge };
                l2 + ridge
            }
        }
    }
}

/// What a column's scales depend on, beside its own sums.
#[derive(Clone, Copy)]
struct Scaling {
    rows: f64,
    centred: bool,
    intercept: bool,
    l2: Penalty,
}

/// Over some columns, a row's mean number of features, and its mean squared norm under the penalty and the metric.
#[derive(Default)]
struct MeanRow {
    length: f64,
    penalised_norm: f64,
    metric_norm: f64,
}

impl Scaling {
    /// Sets the scales of some columns. An automatic penalty still lacks its strength.
    fn apply(self, columns: &[Sums], penalties: &mut [f64], diagonals: &mut [f64], means: &mut [f64]) -> MeanRow {
        let Self { rows, centred, intercept, l2 } = self;
        let mut row = MeanRow::default();
        for (((column, penalty), diagonal), mean) in columns.iter().zip(penalties).zip(diagonals).zip(means) {
            *penalty = if let Penalty::Fixed(l2) = l2 { l2 } else { 1.0 };
            *diagonal = f64::INFINITY;
            *mean = 0.0;
            if column.count > 0.5 && column.squares > 0.0 {
                let share = column.count / rows;
                let square = column.squares / rows;
                // A column's scale would count its rarity in full. Counting its root, as AdaGrad does,
                // lets rare columns move without letting them swamp the common ones.
                let root = share.sqrt();
                *mean = if centred { column.sum / rows } else { 0.0 };
                *diagonal = (square - *mean * *mean).max(square * sparseness(share).max(LEAST_COLUMN_VARIANCE)) / root;
                row.length += share;
                row.metric_norm += root;
                if l2 == Penalty::Auto {
                    let trusted_root = rarity_factor(share, rows);
                    *penalty = squared_unit(column, share, intercept) * trusted_root;
                    row.penalised_norm += share / trusted_root;
                }
            }
        }
        row
    }
}

/// The factor on the automatic penalty of a column that is in this share of the rows.
pub(crate) fn rarity_factor(share: f64, rows: f64) -> f64 {
    share.max(TRUSTED_ROWS / rows).min(1.0).sqrt()
}

/// 0 for a column that is in every row, and 1 for one that a tenth of the rows lack.
pub(crate) fn sparseness(share: f64) -> f64 {
    (SPARSE_ONE_IN * (1.0 - share)).clamp(0.0, 1.0)
}

/// The square of a column's natural unit: its variance if it is in every row and an intercept takes
/// its mean, else the mean square of the values that are there. One-hot columns keep the unit 1.
pub(crate) fn squared_unit(column: &Sums, share: f64, intercept: bool) -> f64 {
    let square = column.squares / column.count;
    let is_rare = share < RARE_SHARE || (column.count < TRUSTED_ROWS && share < 0.5);
    if is_rare && square < ROUNDING_SQUARE {
        return 1.0;
    }
    let mean = column.sum / column.count;
    let absorbed = if intercept { 1.0 - sparseness(share) } else { 0.0 };
    let scale = square - absorbed * mean * mean;
    if scale > CONSTANT_COLUMN * square { scale } else { square }
}
