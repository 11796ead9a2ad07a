//! The candidates of an automatic window or of made features, and how much each counts in the served model.
//! A blend of linear models is a linear model, so it is served and exported like any other.

use serde::{Deserialize, Serialize};

use super::doubts::{DOUBTS, Doubts, RECENT_DOUBTS};
use super::options::{Options, Window};
use crate::problem::{Constraint, Loss, Penalty, Target};

/// Each costs about as much as the window of all rows. A factor of ten apart, they cover drift at most speeds.
const RECENT_WINDOWS: [u64; 3] = [20_000, 2000, 200];
/// A candidate's recent loss is a running mean over about this many rows.
const MEMORY_ROWS: f64 = 2000.0;
/// A share is `exp(-SHARPNESS * relative excess over the best loss)`: 9% worse counts about half.
const SHARPNESS: f64 = 8.0;

/// Over made features the candidates differ by a few percent, so they are judged for longer, and 0.35% worse counts half.
const AUTO_MEMORY_ROWS: f64 = 4000.0;
const AUTO_SHARPNESS: f64 = 200.0;
/// The first forests are far worse than the next, so until there are many rows the memory is only this share of them.
const AUTO_EARLY_SHARE: f64 = 0.3;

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
    early_share: f64,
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
            early_share: if options.table.auto { AUTO_EARLY_SHARE } else { 1.0 },
            sharpness,
            shares: (0..candidates).map(|index| f64::from(index == 0)).collect(),
            recent_loss: vec![0.0; candidates],
            rows: 0.0,
        }
    }

    pub fn resume(&mut self, saved: Self) {
        let Self { shares, recent_loss, rows, .. } = saved;
        *self = Self { shares, recent_loss, rows, ..*self };
    }

    pub fn fits(&self, candidates: usize) -> bool {
        self.shares.len() == candidates && self.recent_loss.len() == candidates
    }

    /// Takes in each candidate's loss on one row.
    pub fn observe(&mut self, losses: &[f64]) {
        self.rows = (self.rows + self.early_share).clamp(1.0, self.memory_rows);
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
