//! The lower bound behind the duality gap.
//!
//! For any duals `a` within the loss's slopes, with mean image `r` and mean value `v`,
//! `v + min over the feasible set of (penalty(x) - r . x)` is at most the optimum, provided that
//! `r_0 = 0` when there is an intercept. A mixture of such duals is again one, and by concavity its
//! value is at least the mixture of theirs. So both the repair of `r_0` and the search for a better
//! bound can work on images alone, with no pass over the rows.

use super::definition::Problem;
use super::dual_point::DualPoint;
use super::sample::Sample;
use super::vector::{reciprocal, update};

/// The anchors are made at the first offer, again after this many, and then each time that count doubles.
/// Anchors near the present duals lose least of the bound, but each set costs a pass.
const FIRST_RENEWAL: usize = 4;

/// The best lower bound found on one sample and one problem.
#[derive(Default)]
pub struct Certificate {
    bound: Option<f64>,
    best: DualPoint,
    offered: DualPoint,
    /// Duals that pull the intercept down, and up. A little of one cancels the offered `r_0`.
    anchors: [DualPoint; 2],
    offers: usize,
    scratch: Vec<f64>,
}

impl Certificate {
    /// `None` until a finite bound is known. With no penalty and an unbounded set there may be none.
    pub fn lower_bound(&self) -> Option<f64> {
        // No loss is below 0.
        self.bound.map(|bound| bound.max(0.0))
    }

    /// Forgets everything, because the sample or the problem has changed.
    pub fn reset(&mut self) {
        self.bound = None;
        self.offers = 0;
    }

    /// Tightens the bound with the sample's duals, whose image is `r` and whose mean value is `value`.
    pub fn offer(&mut self, problem: &Problem, sample: &mut dyn Sample, r: &mut [f64], value: f64) {
        let share = reciprocal(sample.size().weight);
        let renews = self.offers == 0 || (self.offers >= FIRST_RENEWAL && self.offers.is_power_of_two());
        if problem.intercept && renews {
            self.anchors = sample.split_duals(r.len());
            let [down, up] = &self.anchors;
            update(r, |j, _| down.image[j] + up.image[j]);
            for anchor in &mut self.anchors {
                anchor.scale(share);
            }
        }
        self.offers += 1;
        self.offered.value = value;
        self.offered.image.resize(r.len(), 0.0);
        update(&mut self.offered.image, |j, _| r[j] * share);
        let pull = self.offered.image[0];
        if problem.intercept && pull != 0.0 {
            let anchor = &self.anchors[usize::from(pull < 0.0)];
            self.offered.mix(anchor, pull / (pull - anchor.image[0]));
        }
        self.keep_best_mixture(problem);
    }

    /// The duals of successive steps err in different directions, so a mixture beats them all.
    fn keep_best_mixture(&mut self, problem: &Problem) {
        let Self { bound, best, offered, scratch, .. } = self;
        let mut bound_at = |from: &DualPoint, share: f64| {
            let pull = |j: usize| from.image[j + 1] + share * (offered.image[j + 1] - from.image[j + 1]);
            let value = from.value + share * (offered.value - from.value);
            value + problem.set.minimum(&problem.penalty[1..], pull, scratch)
        };
        let whole = bound_at(offered, 1.0);
        let Some(kept) = *bound else {
            *bound = Some(whole).filter(|whole| whole.is_finite());
            best.clone_from(offered);
            return;
        };
        // Without a constraint the bound is exactly this parabola.
        let half = bound_at(best, 0.5);
        let peak = (0.5 + 0.25 * (whole - kept) / (2.0 * half - whole - kept)).clamp(0.0, 1.0);
        let trials = [(1.0, whole), (0.5, half), (peak, bound_at(best, peak))];
        let better = trials.into_iter().filter(|(_, value)| *value > kept && value.is_finite());
        if let Some((share, value)) = better.max_by(|a, b| a.1.total_cmp(&b.1)) {
            best.mix(offered, share);
            *bound = Some(value);
        }
    }
}

/// `(objective - lower bound) / objective`.
pub fn relative_gap(objective: f64, lower_bound: f64) -> f64 {
    ((objective - lower_bound) * reciprocal(objective)).max(0.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_gap_is_a_share_of_the_objective_and_never_negative() {
        assert_eq!(relative_gap(8.0, 6.0), 0.25);
        assert_eq!(relative_gap(8.0, 9.0), 0.0);
        assert_eq!(relative_gap(0.0, 0.0), 0.0);
    }
}
