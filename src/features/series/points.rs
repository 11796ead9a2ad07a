//! A series, and the part of it that was known at some time.

use super::statistics::last;
use crate::features::calendar::Slot;

/// A series with this share of zeros among its recent points is sparse: its mean and its median part ways.
const SPARSE_SHARE: f64 = 0.25;
/// Counts are so small with fewer that a distribution of counts suits them better.
const SPARSE_COUNT_SHARE: f64 = 0.1;
/// Its zeros must come and go at least this share as often as independent ones would.
const CHANCE_SHARE: f64 = 0.3;
const RECENT_POINTS: usize = 400;

#[derive(Clone, Debug, Default)]
pub struct Series {
    /// The period of the first value.
    pub start: Slot,
    /// NaN is a gap. The first and the last are none.
    pub values: Vec<f64>,
    /// Each column that is known in advance, from `start` to as far as it is given. NaN is a gap.
    pub known: Vec<Vec<f32>>,
}

impl Series {
    pub fn past(&self) -> Past<'_> {
        Past { start: self.start, values: &self.values, known: &self.known }
    }
}

/// A series up to an origin. It has a point, and ends with one.
#[derive(Clone, Copy, Debug)]
pub struct Past<'a> {
    pub start: Slot,
    pub values: &'a [f64],
    pub known: &'a [Vec<f32>],
}

impl Past<'_> {
    pub fn len(self) -> usize {
        self.values.len()
    }

    /// The period after the last point.
    pub fn end(self) -> Slot {
        self.start + self.len() as Slot
    }

    /// What was known when it had no more than `len` periods, if anything.
    pub fn until(self, len: usize) -> Option<Self> {
        let last = self.values[..len.min(self.len())].iter().rposition(|value| !value.is_nan())?;
        Some(Self { values: &self.values[..=last], ..self })
    }

    /// Its last `len` periods, which may start with a gap. The known columns are left out.
    pub fn recent(self, len: usize) -> Self {
        let values = last(self.values, len);
        Self { start: self.end() - values.len() as Slot, values, known: &[] }
    }

    pub fn is_never_negative(self) -> bool {
        !self.values.iter().any(|&value| value < 0.0)
    }

    pub fn is_whole(self) -> bool {
        last(self.values, RECENT_POINTS).iter().all(|value| value.is_nan() || value.fract() == 0.0)
    }

    /// Whether it has many zeros, which come by chance. Those of a night, of a closed season, or of the time before
    /// its first sale mostly follow a zero a `period` before.
    pub fn is_sparse(self, period: usize) -> bool {
        let recent = last(self.values, RECENT_POINTS);
        let known = || recent.iter().filter(|value| !value.is_nan());
        let zeros = known().filter(|&&value| value == 0.0).count() as f64 / known().count() as f64;
        let lag = if recent.len() > 2 * period { period } else { 1 };
        let pairs = || recent.iter().zip(&recent[lag..]).filter(|(a, b)| !a.is_nan() && !b.is_nan());
        let turns = pairs().filter(|&(&a, &b)| (a == 0.0) != (b == 0.0)).count() as f64;
        let by_chance = 2.0 * zeros * (1.0 - zeros) * pairs().count() as f64;
        let least = if self.is_whole() { SPARSE_COUNT_SHARE } else { SPARSE_SHARE };
        self.is_never_negative() && zeros >= least && turns >= CHANCE_SHARE * by_chance
    }

    /// The mean size of a change over `lag` periods, or over one if the series is too short: the scale of MASE.
    /// It is 0 if there is none.
    pub fn naive_error(self, lag: usize) -> f64 {
        let changes = self.values.iter().zip(&self.values[lag.min(self.len())..]).map(|(a, b)| (b - a).abs());
        let (sum, count) =
            changes.filter(|change| !change.is_nan()).fold((0.0, 0), |(sum, count), change| (sum + change, count + 1));
        match count {
            0 if lag > 1 => self.naive_error(1),
            0 => 0.0,
            _ => sum / f64::from(count),
        }
    }
}
