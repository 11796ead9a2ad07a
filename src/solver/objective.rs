//! The objective at x_k, with a bound on its error. The kept residuals are moved along with the point and not
//! computed from it, so they can drift from it.

use super::iterate::Iterate;
use crate::problem::{Problem, Rounded, Sample, Size, reciprocal, sum_error, vector_sum_error};

/// The objective is measured afresh once its error may be this share of the tolerance, within the range below.
/// Less would report more digits for certain, and more often cost a pass.
const TOLERANCE_SHARE: f64 = 0.01;
const LEAST_ERROR: f64 = 1e-11;
const GREATEST_ERROR: f64 = 1e-7;
/// A step's roundings: of the residuals aimed at, of the move toward them, and of the point itself.
const ROUNDINGS_PER_STEP: f64 = 3.0;

/// A bound on the Euclidean norm of the kept residuals' errors.
#[derive(Default)]
pub struct Drift(f64);

impl Drift {
    /// Some residuals have been computed from `x`.
    pub fn note_evaluation(&mut self, problem: &Problem, x: &[f64]) {
        self.0 += problem.magnitudes.residual_error(|j| x[j]);
    }

    /// The residuals are about to follow a step from `before`. If they `skip_projection`, they stay
    /// those of `before + alpha p`.
    pub fn note_step(&mut self, problem: &Problem, before: &[f64], at: &Iterate, skip_projection: bool) {
        let magnitudes = &problem.magnitudes;
        let unprojected = |j: usize| before[j] + at.alpha * at.p[j];
        // A whole step keeps nothing of the old residuals.
        let is_whole = at.alpha == 1.0;
        let size = |j: usize| at.x[j].abs().max(unprojected(j).abs()) + if is_whole { 0.0 } else { before[j].abs() };
        self.0 = if is_whole { 0.0 } else { (1.0 - at.alpha) * self.0 };
        self.0 += ROUNDINGS_PER_STEP * magnitudes.residual_error(size);
        if skip_projection && !problem.set.is_everything() {
            self.0 += magnitudes.reach(|j| at.x[j] - unprojected(j));
        }
    }

    /// The weights have been shrunk by `factor` to `x`, and the residuals' errors with them.
    pub fn note_scaling(&mut self, problem: &Problem, x: &[f64], factor: f64) {
        self.0 *= factor;
        self.note_evaluation(problem, x);
    }

    /// The error of a mean loss that the kept residuals gave.
    pub fn loss_error(&self, problem: &Problem, size: Size, loss: f64) -> f64 {
        problem.magnitudes.loss_error(loss, self.0 * (size.heaviest * reciprocal(size.weight)).sqrt())
    }
}

/// Whether an objective with this error is close enough to be reported.
pub fn is_close(objective: f64, error: f64, tolerance: f64) -> bool {
    error <= (TOLERANCE_SHARE * tolerance).clamp(LEAST_ERROR, GREATEST_ERROR) * objective
}

/// The objective from its two parts, with the rounding of their sums.
pub fn total(problem: &Problem, size: Size, loss: Rounded, penalty: f64) -> Rounded {
    // The losses are summed, and so are the weights that divide them.
    let summing = 2.0 * sum_error(size.working) * loss.value + vector_sum_error(problem.dimension()) * penalty;
    Rounded { value: loss.value + penalty, error: loss.error + summing }
}

/// The objective at `x`, from a compensated pass over the rows.
pub fn measure(problem: &Problem, sample: &mut dyn Sample, x: &[f64]) -> Rounded {
    let loss = sample.measure(x);
    total(problem, sample.size(), loss, problem.penalty_at(x))
}
