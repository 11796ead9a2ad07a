//! How far each candidate over made features may depart from its forests.

use crate::features::{Role, Roles};
use crate::problem::{Loss, Problem};

/// Over made features: a middle way, the forests nearly alone, a trust in the columns, a free linear fit, and the
/// columns alone, which suits a tiny table. Each adds about a twentieth to the time.
pub const FACTORS: [PenaltyFactors; 5] = [
    PenaltyFactors { forests: TRUSTED, history: 100.0, columns: 300.0 },
    PenaltyFactors { forests: TRUSTED, history: 30_000.0, columns: 10_000.0 },
    PenaltyFactors { forests: TRUSTED, history: 1000.0, columns: 30.0 },
    PenaltyFactors { forests: TRUSTED, history: 1.0, columns: 0.3 },
    PenaltyFactors { forests: LEFT_OUT, history: LEFT_OUT, columns: 1.0 },
];
pub const RECENT_FACTORS: PenaltyFactors = PenaltyFactors { forests: TRUSTED, history: 30.0, columns: 300.0 };
/// All but free of the penalty, and all but held at 0.
const TRUSTED: f64 = 0.05;
const LEFT_OUT: f64 = 1e8;
/// A made feature may hardly vary for a while, as a residual does that has faded with age. It would be scaled up until its
/// first real change gave a huge score. So the forests' unit is at least that of the score, and a history's is at
/// least this share of the larger ones among the others. For a class it is also at least this number.
const LEAST_UNIT: f64 = 0.15;
/// The trend is flat for rows far ahead of the last label. Its unit is at least this share of its mean.
const LEAST_TREND_UNIT: f64 = 0.25;

/// Factors on the penalty, which hold a model near its forests' mean. A large one leaves that part out.
#[derive(Clone, Copy, Debug)]
pub struct PenaltyFactors {
    /// On the forests' mean.
    pub forests: f64,
    /// On the corrections that are made from the history.
    pub history: f64,
    /// On the table's own columns, and the trend.
    pub columns: f64,
}

impl PenaltyFactors {
    /// Applies them to an automatic penalty with this `l2`.
    pub fn apply(self, problem: &mut Problem, l2: f64, roles: &Roles, loss: Loss) {
        let least_for_forests = l2 * problem.metric.score_unit.powi(2);
        let least_for_class = if loss.is_regression() { 0.0 } else { l2 };
        let least_for_history = LEAST_UNIT.powi(2) * upper_quartile_of_made(problem, roles).max(least_for_class);
        let means = &problem.metric.mean[1..];
        for ((penalty, mean), column) in problem.penalty[1..].iter_mut().zip(means).zip(0..) {
            *penalty = match roles.get(column) {
                Some(Role::BasePrediction) => self.forests * penalty.max(least_for_forests),
                Some(Role::Trend) => self.columns * penalty.max(l2 * (LEAST_TREND_UNIT * mean).powi(2)),
                Some(_) => self.history * penalty.max(least_for_history),
                None => self.columns * *penalty,
            };
        }
        problem.new_column.relative *= self.columns;
    }

    pub fn leave_forests_out(self) -> bool {
        self.forests == LEFT_OUT
    }
}

/// Of the penalties on the made features that some row has.
fn upper_quartile_of_made(problem: &Problem, roles: &Roles) -> f64 {
    let used = roles.columns().map(|column| column as usize + 1).filter(|&j| problem.metric.diagonal[j].is_finite());
    let mut penalties: Vec<f64> = used.map(|j| problem.penalty[j]).collect();
    penalties.sort_unstable_by(f64::total_cmp);
    penalties.get(penalties.len() * 3 / 4).copied().unwrap_or(0.0)
}
