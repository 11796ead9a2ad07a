//! The lower bound behind the duality gap.
//!
//! For any duals `a` within the loss's slopes, with mean image `r` and mean value `v`,
//! `v + min over the feasible set of (penalty(x) - r . x)` is at most the optimum, provided that
//! `r_0 = 0` when there is an intercept. A mixture of such duals is again one, and by concavity its
//! value is at least the mixture of theirs. So both the repair of `r_0` and the search for a better
//! bound can work on images alone, with no pass over the rows.
//!
//! Every image and value carries a bound on its rounding, and the lower bound is of the worst case.

use super::dual_point::{DualPoint, Rounded};
use super::rounding::sum_error;
use crate::problem::arithmetic::vector::{reciprocal, update};
use crate::problem::definition::Problem;
use crate::problem::sample::{Sample, Size, Summing};

/// The anchors are made at the first offer, again after this many, and then each time that count doubles.
/// Anchors near the present duals lose least of the bound, but each set costs a pass.
const FIRST_RENEWAL: usize = 4;
/// Rounding matters once it may take this share of the gap, or of the tolerance. Less would close the
/// gap a little sooner, and more often cost a pass.
const ROUNDING_SHARE: f64 = 0.1;

/// What a bound is wanted for.
#[derive(Clone, Copy)]
pub struct Goal {
    /// The best objective so far.
    pub objective: f64,
    /// The relative gap that is enough.
    pub tolerance: f64,
}

/// The best lower bound found on one sample and one problem.
#[derive(Default)]
pub struct Certificate {
    bound: Option<f64>,
    best: DualPoint,
    offered: DualPoint,
    /// Duals that pull the intercept down, and up. A little of one cancels the offered `r_0`.
    anchors: [DualPoint; 2],
    offers: usize,
    is_blurred: bool,
    /// The share by which the total weight may be wrong. It moves the optimum by no greater share.
    weight_error: f64,
    scratch: Vec<f64>,
}

impl Certificate {
    /// `None` until a finite bound is known. With no penalty and an unbounded set there may be none.
    pub fn lower_bound(&self) -> Option<f64> {
        // No loss is below 0.
        self.bound.map(|bound| bound.max(0.0) * (1.0 - self.weight_error))
    }

    /// Whether rounding took much from the last offer's bound, even with compensated sums.
    pub fn is_blurred(&self) -> bool {
        self.is_blurred
    }

    /// Forgets everything, because the sample or the problem has changed.
    pub fn reset(&mut self) {
        self.bound = None;
        self.offers = 0;
        self.is_blurred = false;
    }

    /// Tightens the bound with the sample's duals, whose image is `r` and whose mean value is `value`.
    /// It may sum `r` afresh.
    pub fn offer(&mut self, problem: &Problem, sample: &mut dyn Sample, r: &mut [f64], value: f64, goal: Goal) {
        let renews = self.offers == 0 || (self.offers >= FIRST_RENEWAL && self.offers.is_power_of_two());
        if problem.intercept && renews {
            self.renew_anchors(problem, sample, r, Summing::Plain);
        }
        self.offers += 1;
        self.weight_error = sum_error(sample.size().working);
        self.take_running_sums(problem, sample.size(), r, value);
        let mut whole = self.bound_of_offered(problem, goal);
        if self.is_blurred {
            self.renew_anchors(problem, sample, r, Summing::Compensated);
            let [down, up] = &self.anchors;
            self.offered.value = down.value.plus(up.value);
            update(&mut self.offered.image, |j, _| down.image[j].plus(up.image[j]));
            whole = self.bound_of_offered(problem, goal);
        }
        // With no penalty and no constraint, any rounding at all loses the bound, so rounding is not the cause.
        self.is_blurred &= !(problem.set.is_everything() && problem.penalty.get(1) == Some(&0.0));
        self.keep_best_mixture(problem, whole);
    }

    fn renew_anchors(&mut self, problem: &Problem, sample: &mut dyn Sample, r: &mut [f64], summing: Summing) {
        self.anchors = sample.split_duals(r.len(), summing);
        let [down, up] = &self.anchors;
        update(r, |j, _| down.image[j].value + up.image[j].value);
        let Size { working, weight, additions, .. } = sample.size();
        let magnitudes = &problem.magnitudes;
        for anchor in &mut self.anchors {
            if summing == Summing::Plain {
                let error = additions.image_error();
                update(&mut anchor.image, |j, own| Rounded { error: error * magnitudes.totals[j], ..own });
                anchor.value.error = magnitudes.value_error(anchor.value.value, working, additions);
            }
            anchor.scale(reciprocal(weight));
        }
    }

    /// Sets `offered` to the duals as the solver has kept them.
    fn take_running_sums(&mut self, problem: &Problem, size: Size, r: &[f64], value: f64) {
        let magnitudes = &problem.magnitudes;
        let share = reciprocal(size.weight);
        let value_error = share * magnitudes.value_error(value * size.weight, size.working, size.additions);
        self.offered.value = Rounded { value, error: value_error };
        let error = size.additions.image_error();
        self.offered.image.resize(r.len(), Rounded::default());
        update(&mut self.offered.image, |j, _| {
            Rounded { value: r[j], error: error * magnitudes.totals[j] }.times(share)
        });
    }

    /// Balances `offered` and returns its bound. Notes whether rounding matters to that.
    fn bound_of_offered(&mut self, problem: &Problem, goal: Goal) -> f64 {
        let Self { offered, anchors, scratch, .. } = self;
        if problem.intercept {
            offered.balance(anchors);
        }
        let bound = bound_of(problem, offered.value, |j| offered.image[j], scratch);
        let at_face_value = |j: usize| Rounded::exact(offered.image[j].value);
        let hoped = bound_of(problem, Rounded::exact(offered.value.value), at_face_value, scratch);
        let gap = (goal.objective - hoped).max(goal.tolerance * goal.objective);
        self.is_blurred = bound.is_nan() || hoped - bound > ROUNDING_SHARE * gap;
        bound
    }

    /// The duals of successive steps err in different directions, so a mixture beats them all.
    /// `whole` is the bound of `offered` alone.
    fn keep_best_mixture(&mut self, problem: &Problem, whole: f64) {
        let Self { bound, best, offered, scratch, .. } = self;
        let Some(kept) = *bound else {
            *bound = Some(whole).filter(|whole| whole.is_finite());
            std::mem::swap(best, offered);
            return;
        };
        let mut bound_at = |share: f64| {
            let image = |j: usize| best.image[j].toward(offered.image[j], share);
            bound_of(problem, best.value.toward(offered.value, share), image, scratch)
        };
        // Without a constraint the bound is this parabola, but for rounding.
        let half = bound_at(0.5);
        let peak = (0.5 + 0.25 * (whole - kept) / (2.0 * half - whole - kept)).clamp(0.0, 1.0);
        let trials = [(1.0, whole), (0.5, half), (peak, bound_at(peak))];
        let better = trials.into_iter().filter(|(_, value)| *value > kept && value.is_finite());
        if let Some((share, value)) = better.max_by(|a, b| a.1.total_cmp(&b.1)) {
            best.mix(offered, share);
            *bound = Some(value);
        }
    }
}

/// The least bound that balanced duals can give, whose mean value and mean image are within these errors.
fn bound_of(problem: &Problem, value: Rounded, image: impl Fn(usize) -> Rounded + Sync, scratch: &mut Vec<f64>) -> f64 {
    let minimum = problem.set.minimum(&problem.penalty[1..], |column| image(column + 1), scratch);
    let bound = value.plus(Rounded::exact(minimum));
    bound.value - bound.error
}

/// `(objective - lower bound) / objective`, for a bound that is not above the objective.
pub fn relative_gap(objective: f64, lower_bound: f64) -> f64 {
    if objective == 0.0 { 0.0 } else { (objective - lower_bound) / objective }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_gap_is_a_share_of_the_objective() {
        assert_eq!(relative_gap(8.0, 6.0), 0.25);
        assert_eq!(relative_gap(0.0, 0.0), 0.0);
    }
}
