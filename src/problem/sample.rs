//! The seam between the solver and the rows.

use serde::{Deserialize, Serialize};

use super::duality::dual_point::{DualPoint, Rounded};
use super::duality::rounding::Additions;
use super::sweeps::sweep::Sweep;

/// The order in which stored rows join the working sample, the rows that an iteration reads.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Order {
    /// At random, by the seed, so that a small sample is a fair one even of sorted rows. The default.
    Shuffled,
    /// Oldest first, as they were added.
    Arrival,
}

/// How the rows that join the working sample are picked from those that wait.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Joining {
    Oldest,
    /// Every set of them is equally likely. It takes a draw for each row that waits.
    Uniform,
    /// One at random from each of as many equal stretches of the store. It takes a draw for each row that joins.
    Spread,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Size {
    /// N_k: the rows in the working sample.
    pub working: usize,
    /// Those, and the rows that wait to join them.
    pub stored: usize,
    /// The working rows' total weight.
    pub weight: f64,
    /// No working row has a greater weight.
    pub heaviest: f64,
    pub additions: Additions,
    /// FEV: scalar products of a row with a vector, so far.
    pub products: u64,
    /// How many parts of it are swept apart from each other.
    pub shards: usize,
}

/// Weighted means over the working sample.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Means {
    pub loss: f64,
    /// Of `a offset - conjugate(a)`: the duals' own part of the lower bound.
    pub dual: f64,
}

/// Which kept residuals no longer belong to the current point.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Stale {
    All,
    NewRows,
}

/// How duals are summed afresh.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Summing {
    /// The errors are left for the caller to set, from [`Size::additions`].
    Plain,
    /// Slower, but each sum comes with a close bound on its error.
    Compensated,
}

/// The working sample, reached only as a whole and only through model-sized vectors, so that its
/// rows may lie with one thread, with several, or on other machines.
///
/// It keeps a dual for each row, and two residuals: at the current point, and at the point aimed at.
/// Where a method changes duals it adds the change in their image to `r`.
pub trait Sample {
    fn size(&self) -> Size;

    /// Brings `rows` waiting rows into the working sample.
    fn admit(&mut self, rows: usize, joining: Joining);

    /// Makes `x` the current point. Costs a product for each stale row.
    fn evaluate(&mut self, x: &[f64], stale: Stale) -> Means;

    /// The mean loss at `x`, from compensated products. Its error is that of the residuals, and leaves out
    /// the summing of the losses. It moves no point, and is for reports, so FEV does not count it.
    fn measure(&mut self, x: &[f64]) -> Rounded;

    /// Aims at `target`, and returns the means there. Costs a product a row.
    fn aim(&mut self, target: &[f64]) -> Means;

    /// The mean loss this share of the way to the point aimed at. Costs no product.
    fn loss_toward(&mut self, share: f64) -> f64;

    /// Moves the current point this share of the way. Costs no product.
    fn advance(&mut self, share: f64);

    /// Multiplies the current point's weights by `factor`, keeping its intercept. Costs no product.
    fn scale(&mut self, factor: f64, intercept: f64) -> Means;

    /// Sets each dual to its loss's slope at the current point. Returns how many rows lie on a kink.
    fn take_slopes(&mut self, r: &mut [f64]) -> usize;

    /// Gives each row on a kink the slope it has a little way along `direction`. Costs a product for each.
    fn lean_kinks(&mut self, direction: &[f64], r: &mut [f64]);

    /// Improves the duals of the rows near their kinks, one at a time. Costs a product a visit.
    fn sweep(&mut self, sweep: &Sweep<'_>, r: &mut [f64]);

    /// The duals in two parts, summed afresh and not yet divided by the total weight: those that pull
    /// the intercept down, and those that pull it up. The caller must replace `r` with their sum.
    fn split_duals(&mut self, dimension: usize, summing: Summing) -> [DualPoint; 2];
}
