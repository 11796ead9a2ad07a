//! What the solver reports: its last iteration, and the best point with its certificate.

use serde::{Deserialize, Serialize};

use super::settings::Settings;
use crate::problem::{Certificate, Rounded, relative_gap};
use crate::spelling::option;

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
    /// happen with no penalty and unbounded weights, or where rounding hides the bound.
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

/// Why no lower bound is reported.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum NoBound {
    Unbounded,
    Rounding,
    ZeroObjective,
}

impl NoBound {
    pub fn explanation(self) -> String {
        match self {
            Self::Unbounded => {
                format!("no finite lower bound exists without {} or a bounded {}", option("l2"), option("constraint"))
            }
            Self::Rounding => "rounding is too large for a lower bound to be trusted; \
                look for huge values among the features, labels and weights"
                .into(),
            Self::ZeroObjective => "the objective is too near 0 for a relative gap to be proven".into(),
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
    #[serde(default)]
    pub no_bound: Option<NoBound>,
    /// The gap that counts as converged. `None` in a version 1 checkpoint, whose bound took no account of rounding.
    #[serde(default)]
    pub tolerance: Option<f64>,
}

impl Optimality {
    /// Of separate problems, whose objectives and bounds add up. `None` unless all are known.
    pub fn together(each: impl Iterator<Item = Option<Self>>) -> Option<Self> {
        each.reduce(|a, b| Some(a?.plus(b?)))?
    }

    fn plus(self, other: Self) -> Self {
        let objective = self.objective + other.objective;
        // A part whose objective is next to nothing has the bound 0, which is close enough beside other parts.
        let is_zero = |part: Self| part.no_bound == Some(NoBound::ZeroObjective);
        let reasons =
            [self, other].map(|part| part.no_bound.filter(|_| !is_zero(part) || is_zero(self) == is_zero(other)));
        let no_bound = reasons[0].or(reasons[1]);
        let bound = self.lower_bound.unwrap_or(0.0) + other.lower_bound.unwrap_or(0.0);
        let lower_bound = no_bound.is_none().then_some(bound);
        let gap = lower_bound.map(|bound| relative_gap(objective, bound));
        let status = match self.status.max(other.status) {
            Status::Uncertified if gap.is_some() && gap <= self.tolerance => Status::Converged,
            worse => worse,
        };
        Self { objective, lower_bound, gap, status, no_bound, ..self }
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
    objective: Option<Rounded>,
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

    pub fn keep_if_better(&mut self, x: &[f64], objective: Rounded) {
        let at_most = |objective: Rounded| objective.value + objective.error;
        if self.objective.map(at_most).is_none_or(|best| at_most(objective) < best || best.is_nan()) {
            self.objective = Some(objective);
            self.x.clear();
            self.x.extend_from_slice(x);
        }
    }

    /// Infinite until a point has been offered.
    pub fn objective(&self) -> f64 {
        self.objective.map_or(f64::INFINITY, |objective| objective.value)
    }

    pub fn is_negligible(&self) -> bool {
        self.objective() <= self.negligible
    }

    pub fn offer(&mut self, x: &[f64], objective: Rounded, typical_loss: f64) {
        self.keep_if_better(x, objective);
        self.negligible = NEGLIGIBLE * typical_loss;
        self.offers = self.offers.saturating_add(1);
        if self.offers.is_multiple_of(PATIENCE) {
            self.milestones = [self.milestones[1], Some(self.objective())];
        }
    }

    /// Counts the iterations as used up.
    pub fn exhaust(&mut self) {
        self.offers = u64::MAX;
    }

    pub fn point(&self) -> Option<&[f64]> {
        self.objective.map(|_| &self.x[..])
    }

    /// The bound to report beside `objective`. It is lowered by that objective's error, so that the gap
    /// between the two is true of the point.
    fn lower_bound(&self, objective: Rounded) -> Result<f64, NoBound> {
        if objective.value + objective.error == 0.0 {
            return Ok(0.0);
        }
        let is_blurred = self.certificate.is_blurred();
        let found = self.certificate.lower_bound();
        let bound = (found.unwrap_or(0.0) - objective.error).max(0.0);
        if !objective.value.is_finite() || bound > objective.value {
            Err(NoBound::Rounding)
        } else if found.is_none() && !is_blurred {
            Err(NoBound::Unbounded)
        } else if bound > 0.0 {
            Ok(bound)
        } else if self.is_negligible() {
            Err(NoBound::ZeroObjective)
        } else if is_blurred {
            Err(NoBound::Rounding)
        } else {
            Ok(bound)
        }
    }

    pub fn optimality(&self, settings: &Settings) -> Option<Optimality> {
        let objective = self.objective?;
        let bound = self.lower_bound(objective);
        let gap = bound.ok().map(|bound| relative_gap(objective.value, bound));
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
        Some(Optimality {
            objective: objective.value,
            lower_bound: bound.ok(),
            gap,
            status,
            no_bound: bound.err(),
            tolerance: Some(settings.tolerance),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_worse_point_does_not_replace_the_best() {
        let mut best = Best::default();
        for (x, objective) in [(1.0, f64::NAN), (2.0, 5.0), (3.0, 4.0), (4.0, 6.0), (5.0, f64::NAN)] {
            best.offer(&[x], Rounded::exact(objective), 1.0);
        }
        assert_eq!(best.point(), Some(&[3.0][..]));
    }
}
