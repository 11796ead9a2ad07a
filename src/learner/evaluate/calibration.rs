//! Intervals from past residuals: quantiles of the recent ones, at levels that are corrected whenever the intervals
//! cover too few labels or too many. This is adaptive conformal inference (Gibbs and Candès, 2021).

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use crate::features::Roles;
use crate::model::Band;

/// The quantiles are of this many residuals. Fewer would follow drift sooner, and be rougher.
const RECENT_RESIDUALS: usize = 4000;
/// With fewer there is no interval.
const LEAST_RESIDUALS: usize = 10;
/// A level moves by this part of each surprise. More would mend the coverage sooner, and make the width jumpy.
const RATE: f64 = 5e-4;
/// While there are few residuals it moves faster, by twice the share of one among them and this many more.
const EARLY_RESIDUALS: f64 = 600.0;
/// A level may run this far past 0, where the interval takes in the furthest recent residual, and widens beyond it.
const LEAST_TAIL: f64 = -0.5;

/// How far one row's label was from its prediction.
#[derive(Clone, Copy, Debug)]
pub struct Residual {
    /// `None` if it says nothing of other rows.
    pub amount: Option<f64>,
    /// Whether the row was sent with any.
    pub has_weight: bool,
    pub spread: Option<f32>,
    /// Whether it was below, and whether above, the interval that was given.
    pub is_outside: Option<[bool; 2]>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Calibration {
    /// The share of labels that should fall on each side of the interval, and the shares that are asked for to get that.
    wanted_tail: f64,
    tails: [f64; 2],
    /// In units of their rows' spreads.
    #[serde(rename = "misses")]
    residuals: VecDeque<f32>,
    /// Whether rows have had spreads, and the running mean of those.
    usual_spread: Option<f64>,
}

impl Calibration {
    pub fn new(level: f64) -> Self {
        let tail = (1.0 - level) / 2.0;
        Self { wanted_tail: tail, tails: [tail; 2], residuals: VecDeque::new(), usual_spread: None }
    }

    pub fn observe(&mut self, residual: Residual) {
        let Some(amount) = residual.amount else { return };
        if let Some(spread) = residual.spread.map(f64::from) {
            if self.usual_spread.is_none() {
                // The residuals so far are in other units.
                for earlier in &mut self.residuals {
                    *earlier = (*earlier / spread as f32).clamp(f32::MIN, f32::MAX);
                }
            }
            let usual = self.usual_spread.get_or_insert(spread);
            *usual += (spread - *usual) / self.residuals.len().max(1) as f64;
        }
        let scaled = (amount / residual.spread.map(f64::from).or(self.usual_spread).unwrap_or(1.0)) as f32;
        if self.residuals.len() >= RECENT_RESIDUALS {
            self.residuals.pop_front();
        }
        self.residuals.extend(Some(scaled).filter(|scaled| scaled.is_finite()));
        let rate = RATE.max(2.0 / (self.residuals.len() as f64 + EARLY_RESIDUALS));
        for (tail, is_outside) in self.tails.iter_mut().zip(residual.is_outside.into_iter().flatten()) {
            *tail = (*tail + rate * (self.wanted_tail - f64::from(is_outside))).clamp(LEAST_TAIL, 0.5);
        }
    }

    /// `None` while the rows have spreads and no residual had one, since the band would be in the wrong units.
    pub fn band_for(&self, roles: &Roles) -> Option<Band> {
        self.band().filter(|_| self.usual_spread.is_some() || roles.spread.is_none())
    }

    fn band(&self) -> Option<Band> {
        let mut residuals: Vec<f32> = self.residuals.iter().copied().collect();
        if residuals.len() < LEAST_RESIDUALS {
            return None;
        }
        let last = residuals.len() - 1;
        let rank = |tail: f64| ((tail * (last + 2) as f64) as usize).saturating_sub(1).min(last / 2);
        let mut at = |rank: usize| f64::from(*residuals.select_nth_unstable_by(rank, f32::total_cmp).1);
        let below = at(rank(self.tails[0]));
        let above = at(last - rank(self.tails[1]));
        let beyond = |tail: f64| (above - below) * tail.min(0.0) / LEAST_TAIL;
        Some(Band {
            below: below - beyond(self.tails[0]),
            above: above + beyond(self.tails[1]),
            usual_spread: self.usual_spread.unwrap_or(1.0),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn coverage_holds_while_the_noise_grows_and_shrinks() {
        let mut calibration = Calibration::new(0.9);
        let mut random = fastrand::Rng::with_seed(1);
        let mut covered = 0;
        for block in 0..300 {
            let band = calibration.band();
            for _ in 0..100 {
                let amount = (random.f64() - 0.3) * (2.0 + (f64::from(block) / 20.0).sin());
                let is_outside =
                    band.map(|band| band.around(0.0, None)).map(|(low, high)| [amount < low, amount > high]);
                covered += usize::from(is_outside == Some([false; 2]));
                calibration.observe(Residual { amount: Some(amount), has_weight: true, spread: None, is_outside });
            }
        }
        assert!((26_700..27_300).contains(&covered), "{covered}");
    }
}
