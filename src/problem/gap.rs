//! The lower bound behind the duality gap.
//!
//! For any duals `a` within the loss's slopes, with mean image `r` and mean value `v`,
//! `v + min over the feasible set of (penalty(x) - r . x)` is at most the optimum, provided that
//! `r_0 = 0` when there is an intercept. A mixture of such duals is again one, and by concavity its
//! value is at least the mixture of theirs. So both the repair of `r_0` and the search for a better
//! bound can work on images alone, with no pass over the rows.

use super::{Problem, Sample, reciprocal, update};

/// What the bound needs of a set of duals.
#[derive(Clone, Debug, Default, serde::Serialize, serde::Deserialize)]
pub struct DualPoint {
    pub image: Vec<f64>,
    pub value: f64,
}

impl DualPoint {
    fn mix(&mut self, other: &Self, share: f64) {
        self.value += share * (other.value - self.value);
        update(&mut self.image, |j, own| own + share * (other.image[j] - own));
    }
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
        (self.bound, self.offers) = (None, 0);
    }

    /// Tightens the bound with the sample's duals, whose image is `r` and whose mean value is `value`.
    pub fn offer(&mut self, problem: &Problem, sample: &mut dyn Sample, r: &mut [f64], value: f64) {
        let share = reciprocal(sample.size().weight);
        // Anchors near the present duals lose least, but each set costs a pass.
        if problem.intercept && (self.offers == 0 || (self.offers >= 4 && self.offers.is_power_of_two())) {
            self.anchors = sample.split_duals(r.len());
            let [down, up] = &self.anchors;
            r.iter_mut().zip(&down.image).zip(&up.image).for_each(|((r, down), up)| *r = down + up);
            for anchor in &mut self.anchors {
                anchor.value *= share;
                anchor.image.iter_mut().for_each(|r| *r *= share);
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
            from.value
                + share * (offered.value - from.value)
                + problem.set.minimum(&problem.penalty[1..], pull, scratch)
        };
        let whole = bound_at(offered, 1.0);
        let Some(none) = *bound else {
            *bound = Some(whole).filter(|whole| whole.is_finite());
            return best.clone_from(offered);
        };
        // Without a constraint the bound is exactly this parabola.
        let half = bound_at(best, 0.5);
        let peak = (0.5 + 0.25 * (whole - none) / (2.0 * half - whole - none)).clamp(0.0, 1.0);
        let trials = [(1.0, whole), (0.5, half), (peak, bound_at(best, peak))];
        let better = trials.into_iter().filter(|(_, value)| *value > none && value.is_finite());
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
