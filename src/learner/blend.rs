//! The candidates of an automatic window or of made features, and how much each counts in the served model.
//! A blend of linear models is a linear model, so it is served and exported like any other.

use serde::{Deserialize, Serialize};

use super::options::{Options, Window};
use crate::features::{FORESTS, TREND, is_made};
use crate::problem::{Constraint, Loss, Penalty, Problem, Target};
use crate::rows::{Dictionary, Feature};

/// Each costs about as much as the window of all rows. A factor of ten apart, they cover drift at most speeds.
const RECENT_WINDOWS: [u64; 3] = [20_000, 2000, 200];
/// A candidate's recent loss is a running mean over about this many rows.
const MEMORY_ROWS: f64 = 2000.0;
/// A share is `exp(-SHARPNESS * relative excess over the best loss)`: 9% worse counts about half.
const SHARPNESS: f64 = 8.0;

/// Over made features the candidates differ by a few percent, so they are judged for longer, and 0.35% worse counts half.
const AUTO_MEMORY_ROWS: f64 = 4000.0;
const AUTO_SHARPNESS: f64 = 200.0;

/// Over made features: a middle way, the forests nearly alone, a trust in the columns, a free linear fit, and the
/// columns alone, which suits a tiny table. Each adds about a twentieth to the time.
const DOUBTS: [Doubts; 5] = [
    Doubts { forests: TRUSTED, history: 100.0, columns: 300.0 },
    Doubts { forests: TRUSTED, history: 30_000.0, columns: 10_000.0 },
    Doubts { forests: TRUSTED, history: 1000.0, columns: 30.0 },
    Doubts { forests: TRUSTED, history: 1.0, columns: 0.3 },
    Doubts { forests: LEFT_OUT, history: LEFT_OUT, columns: 1.0 },
];
const RECENT_DOUBTS: Doubts = Doubts { forests: TRUSTED, history: 30.0, columns: 300.0 };
/// All but free of the penalty, and all but held at 0.
const TRUSTED: f64 = 0.05;
const LEFT_OUT: f64 = 1e8;
/// Made features hardly vary over the first rows, and would be scaled up until their first real change gave a huge
/// score. So the forests' unit is at least that of the score, and a class's history has at least this one.
const LEAST_HISTORY_UNIT: f64 = 0.1;

#[derive(Clone, Copy, Debug)]
pub struct Plan {
    pub window: Window,
    /// As [`Target::evens_lengths`].
    pub evens_lengths: bool,
    /// Whether an automatic penalty gets a ridge if the labels are noisy. A model that is there to follow drift gets none.
    pub learns_ridge: bool,
    /// `None` unless features are made, and the penalty is left to the learner.
    pub doubts: Option<Doubts>,
}

/// Factors on the penalty, which hold a model near its forests' mean. A large one leaves that part out.
#[derive(Clone, Copy, Debug)]
pub struct Doubts {
    /// On the forests' mean.
    pub forests: f64,
    /// On the corrections that are made from the history.
    pub history: f64,
    /// On the table's own columns, and the trend.
    pub columns: f64,
}

impl Doubts {
    /// Applies them to an automatic penalty with this `l2`.
    pub fn apply(self, problem: &mut Problem, l2: f64, features: &Dictionary, loss: Loss) {
        let least_for_forests = l2 * problem.metric.score_unit.powi(2);
        let least_for_history = if loss.is_regression() { 0.0 } else { l2 * LEAST_HISTORY_UNIT.powi(2) };
        for (penalty, feature) in problem.penalty[1..].iter_mut().zip(features.features()) {
            *penalty = match feature {
                Feature::Name(name) if name.starts_with(FORESTS) => self.forests * penalty.max(least_for_forests),
                Feature::Name(name) if name.starts_with(TREND) => self.columns * *penalty,
                _ if is_made(feature) => self.history * penalty.max(least_for_history),
                _ => self.columns * *penalty,
            };
        }
        problem.new_column.relative *= self.columns;
    }

    pub fn leave_forests_out(self) -> bool {
        self.forests == LEFT_OUT
    }
}

impl Plan {
    pub fn adapt(self, target: &Target) -> Target {
        Target { evens_lengths: self.evens_lengths, ..target.clone() }
    }
}

/// The candidates that a learner runs side by side. The first is the one that is reported.
pub fn plans(options: &Options) -> Vec<Plan> {
    let plain = |window| Plan { window, evens_lengths: false, learns_ridge: false, doubts: None };
    let main = |window| Plan { learns_ridge: true, ..plain(window) };
    if options.table.auto && options.l2 == Penalty::Auto {
        let is_open = matches!(options.window, Window::All | Window::Auto);
        let window = if is_open { Window::All } else { options.window };
        let mut plans = DOUBTS.map(|doubts| Plan { doubts: Some(doubts), ..plain(window) }).to_vec();
        plans.extend(is_open.then_some(Plan { doubts: Some(RECENT_DOUBTS), ..plain(Window::Rows(RECENT_WINDOWS[0])) }));
        return plans;
    }
    if options.window != Window::Auto {
        return vec![main(options.window)];
    }
    let mut plans = vec![main(Window::All)];
    plans.extend(RECENT_WINDOWS.map(Window::Rows).map(plain));
    // A number for l2 asks for one exact objective, which this candidate does not have.
    if judges_by_sign(options.loss)
        && options.l2 == Penalty::Auto
        && options.constraint == Constraint::None
        && options.bounds.is_empty()
    {
        plans.push(Plan { evens_lengths: true, ..plain(Window::All) });
    }
    plans
}

/// Whether only a score's sign matters. Then candidates are judged by their errors, since a hinge
/// loss would punish one for the size of scores that are right.
fn judges_by_sign(loss: Loss) -> bool {
    matches!(loss, Loss::Hinge | Loss::SquaredHinge)
}

/// Made features hold a day's news, so under the squared loss one wild day would decide the blend for weeks.
pub fn judges_by_error(options: &Options) -> bool {
    judges_by_sign(options.loss) || (options.table.auto && options.loss == Loss::Squared)
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Blend {
    /// They sum to 1.
    pub shares: Vec<f64>,
    pub recent_loss: Vec<f64>,
    rows: f64,
    #[serde(skip)]
    memory_rows: f64,
    #[serde(skip)]
    sharpness: f64,
}

impl Blend {
    pub fn new(options: &Options) -> Self {
        let candidates = plans(options).len();
        let (memory_rows, sharpness) =
            if options.table.auto { (AUTO_MEMORY_ROWS, AUTO_SHARPNESS) } else { (MEMORY_ROWS, SHARPNESS) };
        Self {
            memory_rows,
            sharpness,
            shares: (0..candidates).map(|index| f64::from(index == 0)).collect(),
            recent_loss: vec![0.0; candidates],
            rows: 0.0,
        }
    }

    pub fn resume(&mut self, saved: Self) {
        *self = Self { memory_rows: self.memory_rows, sharpness: self.sharpness, ..saved };
    }

    pub fn fits(&self, candidates: usize) -> bool {
        self.shares.len() == candidates && self.recent_loss.len() == candidates
    }

    /// Takes in each candidate's loss on one row.
    pub fn observe(&mut self, losses: &[f64]) {
        self.rows = (self.rows + 1.0).min(self.memory_rows);
        for (recent, loss) in self.recent_loss.iter_mut().zip(losses) {
            // An infinite loss would never be forgotten.
            *recent += (loss.min(1e300) - *recent) / self.rows;
        }
    }

    pub fn reweigh(&mut self) {
        let best = self.recent_loss.iter().copied().fold(f64::INFINITY, f64::min);
        for (share, loss) in self.shares.iter_mut().zip(&self.recent_loss) {
            *share = (-self.sharpness * (loss - best) / best.max(f64::MIN_POSITIVE)).exp();
        }
        let total: f64 = self.shares.iter().sum();
        for share in &mut self.shares {
            *share /= total;
        }
    }
}
