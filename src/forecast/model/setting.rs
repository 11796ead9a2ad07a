//! What all origins of one model share.

use serde::{Deserialize, Serialize};

use crate::features::calendar::Frequency;
use crate::features::series::Pool;

/// Origins are about this many to a horizon. More would cost time, and their errors would be much the same.
const ORIGINS_PER_HORIZON: usize = 4;
/// But a series of the usual length has room for this many, however long the horizon is.
const LEAST_ORIGINS: usize = 8;
/// An origin with fewer points, or with less than a short season, is too unlike the real one to learn from, unless
/// the series are hardly longer.
const LEAST_PAST: usize = 6;
const MOST_LEAST_PAST: usize = 31;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Setting {
    pub frequency: Frequency,
    /// The levels of the quantiles, rising.
    pub levels: Vec<f64>,
    pub pool: Pool,
    /// Whether the series are long enough for a date to have come twice.
    pub has_years: bool,
    /// The median of their lengths.
    pub length: usize,
}

impl Setting {
    pub fn steps(&self) -> usize {
        self.pool.horizon
    }

    /// The calendar's shortest whole season, or 1.
    pub fn period(&self) -> usize {
        self.pool.seasons.first().and_then(|season| season.whole_period()).unwrap_or(1)
    }

    /// The periods from one origin to the next. What a forecast of a whole day knows depends on its time of day, so
    /// those origins keep the real one's. Others fall on every phase of the season.
    pub fn stride(&self) -> usize {
        let (most, period) = ((self.length / LEAST_ORIGINS).max(1), self.period());
        let least = self.steps().div_ceil(ORIGINS_PER_HORIZON).min(most);
        if self.frequency.is_within_day() && self.steps().min(most) >= period {
            return least.next_multiple_of(period);
        }
        let shares_factor = |stride: usize| {
            (2..=stride.min(period)).any(|factor| stride.is_multiple_of(factor) && period.is_multiple_of(factor))
        };
        (least..).find(|&stride| !shares_factor(stride)).filter(|&stride| stride <= 2 * most).unwrap_or(least)
    }

    pub fn least_past(&self) -> usize {
        (self.period() + 1).clamp(LEAST_PAST, MOST_LEAST_PAST).min(self.length / 2).max(3)
    }
}
