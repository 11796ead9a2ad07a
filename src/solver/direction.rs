//! S1: what the loop needs of a search direction.

use super::iterate::{Effort, Iterate};
use super::spectral::Secant;
use crate::problem::{Means, Problem, Sample, Size};

/// A way to find p_k, and the lengths that go with it. The methods are in the order of their use.
pub trait Direction: Send + Sync {
    /// The effort that an iteration makes when its caller asks for `asked`. `theta` is the last step's.
    fn effort(&mut self, asked: Effort, problem: &Problem, size: Size, theta: f64) -> Effort;

    /// zeta_0.
    fn first_zeta(&self, problem: &Problem, size: Size, effort: Effort) -> f64;

    /// Sets `p`.
    fn find(&mut self, at: &mut Iterate, problem: &Problem, sample: &mut dyn Sample);

    /// `|p|^2` in the Armijo condition.
    fn squared_length(&self, at: &Iterate, problem: &Problem) -> f64;

    /// Whether `x + p` is always feasible, so that the projection in S3 mends only rounding.
    fn stays_feasible(&self) -> bool;

    /// The input to S5.
    fn theta(&self, at: &Iterate, problem: &Problem) -> f64;

    /// The input to S4, after the step has been taken. `None` keeps zeta as it is.
    fn secant(&mut self, at: &mut Iterate, problem: &Problem, sample: &mut dyn Sample) -> Option<Secant>;

    /// The least and the greatest zeta for the next iteration.
    fn safeguard(&self, at: &Iterate, problem: &Problem, size: Size) -> (f64, f64);

    /// [`Means::dual`] of the duals as they are now. `measured` was taken before [`Self::secant`].
    fn dual_value(&self, at: &Iterate, sample: &mut dyn Sample, measured: Means) -> f64;
}
