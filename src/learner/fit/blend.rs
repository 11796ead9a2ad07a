//! How much each candidate counts in the served model.
//! A blend of linear models is a linear model, so it is served and exported like any other.

use serde::{Deserialize, Serialize};

use super::strategy::{Strategy, Tuning};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Blend {
    /// They sum to 1.
    pub shares: Vec<f64>,
    pub recent_loss: Vec<f64>,
    rows: f64,
    #[serde(skip)]
    tuning: Tuning,
}

impl Blend {
    pub fn new(strategy: &Strategy) -> Self {
        let candidates = strategy.plans.len();
        Self {
            tuning: strategy.tuning,
            shares: (0..candidates).map(|index| f64::from(index == 0)).collect(),
            recent_loss: vec![0.0; candidates],
            rows: 0.0,
        }
    }

    pub fn resume(&mut self, saved: Self) {
        *self = Self { tuning: self.tuning, ..saved };
    }

    pub fn fits(&self, candidates: usize) -> bool {
        self.shares.len() == candidates && self.recent_loss.len() == candidates
    }

    /// Takes in each candidate's loss on one row.
    pub fn observe(&mut self, losses: &[f64]) {
        self.rows = (self.rows + self.tuning.early_share).clamp(1.0, self.tuning.memory_rows);
        for (recent, loss) in self.recent_loss.iter_mut().zip(losses) {
            // An infinite loss would never be forgotten.
            *recent += (loss.min(1e300) - *recent) / self.rows;
        }
    }

    pub fn reweigh(&mut self) {
        let best = self.recent_loss.iter().copied().fold(f64::INFINITY, f64::min);
        for (share, loss) in self.shares.iter_mut().zip(&self.recent_loss) {
            *share = (-self.tuning.sharpness * (loss - best) / best.max(f64::MIN_POSITIVE)).exp();
        }
        let total: f64 = self.shares.iter().sum();
        for share in &mut self.shares {
            *share /= total;
        }
    }
}
