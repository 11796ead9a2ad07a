//! What the solver reports: its last iteration, and the best point with its certificate.

use serde::{Deserialize, Serialize};

use super::settings::Settings;
use crate::problem::{Certificate, relative_gap};

/// The last iteration, in the paper's symbols.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Iteration {
    /// How many iterations there have been.
    pub number: u64,
    /// N_k.
    pub rows: usize,
    pub alpha: f64,
    pub zeta: f64,
    pub theta: f64,
    pub h: f64,
    /// How often S5 has enlarged the sample.
    pub enlargements: u64,
}

/// How far training has got. Statuses compare in order from best to worst.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Status {
    /// The duality gap is within the tolerance, which proves that the objective is that near its optimum.
    Converged,
    /// The objective has stopped falling, but no lower bound is known to prove it optimal. This can
    /// happen with no penalty and unbounded weights.
    Uncertified,
    /// Training used all the iterations that it was allowed before the gap reached the tolerance.
    MaxIterations,
    /// Training has not finished on the present rows.
    Running,
}

impl Status {
    /// The status as reports spell it, such as `max_iterations`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Converged => "converged",
            Self::Uncertified => "uncertified",
            Self::MaxIterations => "max_iterations",
            Self::Running => "running",
        }
    }
}

/// A point's objective, and how far it can be from the optimum.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Optimality {
    pub objective: f64,
    pub lower_bound: Option<f64>,
    pub gap: Option<f64>,
    pub status: Status,
}

impl Optimality {
    /// Of separate problems, whose objectives and bounds add up. `None` unless all are known.
    pub fn together(each: impl Iterator<Item = Option<Self>>) -> Option<Self> {
        each.reduce(|a, b| Some(a?.plus(b?)))?
    }

    fn plus(self, other: Self) -> Self {
        let objective = self.objective + other.objective;
        let lower_bound = self.lower_bound.zip(other.lower_bound).map(|(a, b)| a + b);
        // The worse part's gap is a bound too, and the only one that knows what is negligible.
        let worse_gap = self.gap.zip(other.gap).map(|(a, b)| a.max(b));
        let gap = lower_bound.zip(worse_gap).map(|(bound, worse_gap)| relative_gap(objective, bound).min(worse_gap));
        Self { objective, lower_bound, gap, status: self.status.max(other.status) }
    }
}

/// Without a bound, the run ends once this many iterations gain less than [`STALLED`] of the tolerance.
/// Fewer would end sooner, but could take a pause for the end.
const PATIENCE: u64 = 50;
/// Well below 1, because slow progress can still add up to more than the tolerance.
const STALLED: f64 = 0.01;
/// An objective this small beside the labels' own scale is 0 to rounding, where a relative gap means nothing.
const NEGLIGIBLE: f64 = 1e-12;

/// The best point on the working sample. The last iterate can be far worse than an earlier one.
#[derive(Default)]
pub(super) struct Best {
    pub certificate: Certificate,
    x: Vec<f64>,
    objective: Option<f64>,
    /// Points offered on this sample.
    offers: u64,
    /// The best objective at the last two multiples of [`PATIENCE`] offers.
    milestones: [Option<f64>; 2],
    negligible: f64,
}

impl Best {
    pub fn reset(&mut self) {
        self.certificate.reset();
        self.objective = None;
        self.offers = 0;
        self.milestones = [None; 2];
    }

    pub fn offer(&mut self, x: &[f64], objective: f64, typical_loss: f64) {
        if self.objective.is_none_or(|best| objective < best || best.is_nan()) {
            self.objective = Some(objective);
            self.x.clear();
            self.x.extend_from_slice(x);
        }
        self.negligible = NEGLIGIBLE * typical_loss;
        self.offers = self.offers.saturating_add(1);
        if self.offers.is_multiple_of(PATIENCE) {
            self.milestones = [self.milestones[1], self.objective];
        }
    }

    /// Counts the iterations as used up.
    pub fn exhaust(&mut self) {
        self.offers = u64::MAX;
    }

    pub fn point(&self) -> Option<&[f64]> {
        self.objective.map(|_| &self.x[..])
    }

    pub fn optimality(&self, settings: &Settings) -> Option<Optimality> {
        let objective = self.objective?;
        let lower_bound = self.certificate.lower_bound().map(|bound| bound.min(objective));
        let gap =
            lower_bound.map(|bound| if objective <= self.negligible { 0.0 } else { relative_gap(objective, bound) });
        let status = match (gap, self.milestones) {
            (Some(gap), _) if gap <= settings.tolerance => Status::Converged,
            (None, [Some(earlier), Some(later)])
                if earlier - later <= STALLED * settings.tolerance * earlier + self.negligible =>
            {
                Status::Uncertified
            }
            _ if self.offers > settings.max_iterations => Status::MaxIterations,
            _ => Status::Running,
        };
        Some(Optimality { objective, lower_bound, gap, status })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_worse_point_does_not_replace_the_best() {
        let mut best = Best::default();
        for (x, objective) in [(1.0, f64::NAN), (2.0, 5.0), (3.0, 4.0), (4.0, 6.0), (5.0, f64::NAN)] {
            best.offer(&[x], objective, 1.0);
        }
        assert_eq!(best.point(), Some(&[3.0][..]));
    }
}
