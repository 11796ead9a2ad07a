//! Which candidates an optimiser runs, and how it judges them. All that the options imply for that is settled here.

use super::penalty_factors::{FACTORS, PenaltyFactors, RECENT_FACTORS};
use crate::learner::options::{Options, Window};
use crate::problem::{Constraint, Loss, Penalty, Target};

/// Each costs about as much as the window of all rows. A factor of ten apart, they cover drift at most speeds.
const RECENT_WINDOWS: [u64; 3] = [20_000, 2000, 200];
/// 9% worse counts about half.
const WINDOWS_TUNING: Tuning = Tuning { memory_rows: 2000.0, early_share: 1.0, sharpness: 8.0 };
/// Over made features the candidates differ by a few percent, so they are judged for longer, and 0.35% worse counts
/// half. The first forests are far worse than the next, so the first rows are soon forgotten.
const AUTO_TUNING: Tuning = Tuning { memory_rows: 4000.0, early_share: 0.3, sharpness: 200.0 };

/// How a blend follows its candidates' losses.
#[derive(Clone, Copy, Debug, Default)]
pub struct Tuning {
    /// A candidate's recent loss is a running mean over about this many rows, or this share of them while they are few.
    pub memory_rows: f64,
    pub early_share: f64,
    /// A share is `exp(-sharpness * relative excess over the best loss)`.
    pub sharpness: f64,
}

#[derive(Clone, Copy, Debug)]
pub struct Plan {
    pub window: Window,
    /// As [`Target::evens_lengths`].
    pub evens_lengths: bool,
    /// Whether an automatic penalty gets a ridge if the labels are noisy. A model that is there to follow drift gets none.
    pub learns_ridge: bool,
    /// `None` unless features are made, and the penalty is left to the learner.
    pub factors: Option<PenaltyFactors>,
}

impl Plan {
    pub fn adapt(self, target: &Target) -> Target {
        Target { evens_lengths: self.evens_lengths, ..target.clone() }
    }
}

pub struct Strategy {
    /// The candidates that run side by side. The first is the one that is reported.
    pub plans: Vec<Plan>,
    pub tuning: Tuning,
    /// If not, candidates are judged by their loss.
    pub judges_by_error: bool,
    /// Whether they are judged by outlying labels too.
    pub judges_outliers: bool,
    /// The columns whose values together may explain an outlying label.
    pub key_columns: Vec<String>,
}

impl Strategy {
    pub fn new(options: &Options) -> Self {
        let is_auto = options.table.auto;
        Self {
            plans: if is_auto && options.l2 == Penalty::Auto { penalty_plans(options) } else { window_plans(options) },
            tuning: if is_auto { AUTO_TUNING } else { WINDOWS_TUNING },
            // Made features hold a day's news, so under the squared loss one odd day would decide the blend for weeks.
            judges_by_error: judges_by_sign(options.loss) || (is_auto && options.loss == Loss::Squared),
            judges_outliers: !is_auto,
            // Only forests can tell a combination of keys from its parts.
            key_columns: if is_auto { options.table.key_columns.clone() } else { Vec::new() },
        }
    }
}

fn plain(window: Window) -> Plan {
    Plan { window, evens_lengths: false, learns_ridge: false, factors: None }
}

fn penalty_plans(options: &Options) -> Vec<Plan> {
    let is_open = matches!(options.window, Window::All | Window::Auto);
    let window = if is_open { Window::All } else { options.window };
    let mut plans = FACTORS.map(|factors| Plan { factors: Some(factors), ..plain(window) }).to_vec();
    plans.extend(is_open.then_some(Plan { factors: Some(RECENT_FACTORS), ..plain(Window::Rows(RECENT_WINDOWS[0])) }));
    plans
}

fn window_plans(options: &Options) -> Vec<Plan> {
    let main = |window| Plan { learns_ridge: true, ..plain(window) };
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
