//! A small, bounded record of a regression's forecasts, for drawing. It has no effect on any prediction.

use std::collections::VecDeque;

use crate::rows::Millis;

/// A day of five-minute rows. More points could not be told apart in a plot.
const MOMENTS: usize = 288;
/// The errors are kept in at most this many periods, and at least half as many. More would make a rougher line.
const PERIODS: usize = 64;

/// Sums over the rows of one time, or one row that has none.
#[derive(Clone, Copy, Debug, Default)]
pub struct Moment {
    pub time: Option<Millis>,
    pub rows: u64,
    pub actual: f64,
    pub forecast: f64,
    /// `None` unless every row had an interval.
    pub interval: Option<(f64, f64)>,
}

/// The newest moments, in the order of time. Rows with no time count only while no row has had one.
#[derive(Clone, Debug, Default)]
pub struct Moments(pub VecDeque<Moment>);

impl Moments {
    fn add(&mut self, row: Moment) {
        let newest = self.0.back().and_then(|moment| moment.time);
        if row.time.is_some() && newest.is_none() {
            self.0.clear();
        }
        if row.time > newest || newest.is_none() {
            self.0.push_back(row);
        } else if row.time.is_some() {
            let at = self.0.partition_point(|moment| moment.time < row.time);
            let moment = &mut self.0[at];
            if moment.time == row.time {
                moment.rows += row.rows;
                moment.actual += row.actual;
                moment.forecast += row.forecast;
                moment.interval = moment.interval.zip(row.interval).map(|(a, b)| (a.0 + b.0, a.1 + b.1));
            } else {
                self.0.insert(at, row);
            }
        }
        if self.0.len() > MOMENTS {
            self.0.pop_front();
        }
    }
}

/// Sums over rows that were scored one after the other.
#[derive(Clone, Copy, Debug, Default)]
pub struct Period {
    /// Of its last row that had one.
    pub time: Option<Millis>,
    pub rows: u64,
    pub error: f64,
    pub naive_error: f64,
}

impl Period {
    pub fn and(self, later: Self) -> Self {
        Self {
            time: later.time.or(self.time),
            rows: self.rows + later.rows,
            error: self.error + later.error,
            naive_error: self.naive_error + later.naive_error,
        }
    }
}

#[derive(Clone, Debug, Default)]
pub struct Trail {
    pub moments: Moments,
    /// All but the last have as many rows as the first.
    pub periods: Vec<Period>,
    doublings: u32,
}

impl Trail {
    pub fn record(&mut self, row: Moment, naive_error: f64) {
        let error = (row.actual - row.forecast).abs();
        if !(error + naive_error).is_finite() {
            return;
        }
        self.moments.add(row);
        let new = Period { time: row.time, rows: 1, error, naive_error };
        if let Some(last) = self.periods.last_mut().filter(|last| last.rows < 1 << self.doublings) {
            *last = last.and(new);
            return;
        }
        if self.periods.len() == PERIODS {
            self.periods = self.periods.chunks(2).map(|pair| pair[0].and(pair[1])).collect();
            self.doublings += 1;
        }
        self.periods.push(new);
    }
}

/// The labels of the newest times that have been learned, for a learner that keeps no history of its own.
#[derive(Default)]
pub struct KnownLabels(Moments);

impl KnownLabels {
    pub fn add(&mut self, time: Millis, label: f64) {
        self.0.add(Moment { time: Some(time), rows: 1, actual: label, ..Moment::default() });
    }

    /// The mean label of the last time before this one.
    pub fn before(&self, time: Millis) -> Option<f64> {
        let moments = &self.0.0;
        let is_earlier = |moment: &Moment| moment.time < Some(time);
        let newest = moments.back().filter(|moment| is_earlier(moment));
        let moment = newest.or_else(|| moments.get(moments.partition_point(is_earlier).checked_sub(1)?))?;
        Some(moment.actual / moment.rows as f64)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn in_any_order_the_trail_is_bounded_and_loses_no_error() {
        let mut times: Vec<Option<Millis>> = (0..5000).map(|row| Some(row / 5)).chain([None; 7]).collect();
        fastrand::Rng::with_seed(1).shuffle(&mut times);
        let mut trail = Trail::default();
        for time in times {
            trail.record(Moment { time, rows: 1, actual: 3.0, forecast: 2.0, interval: Some((1.0, 4.0)) }, 2.0);
        }
        let kept = trail.moments.0.iter().map(|moment| (moment.time, moment.actual, moment.interval));
        assert!(kept.eq((1000 - MOMENTS as Millis..1000).map(|time| (Some(time), 15.0, Some((5.0, 20.0))))));
        let all = trail.periods.iter().copied().fold(Period::default(), Period::and);
        assert_eq!((all.rows, all.error, all.naive_error), (5007, 5007.0, 10014.0));
        assert!((PERIODS / 2..=PERIODS).contains(&trail.periods.len()));
    }
}
