//! The past of one series: its labels and the forests' residuals, as they stood at any recent time.

use serde::{Deserialize, Serialize};

use super::calendar::DAY;
use crate::rows::Millis;

/// The half-lives of the running means, in steps. A step is the horizon or, if longer, the usual gap between rows.
const HALF_LIVES: [f32; 4] = [1.0, 7.0, 28.0, 1000.0];
/// The usual gap is a geometric mean over about this many, so that one long pause hardly moves it.
const GAPS_AVERAGED: f32 = 8.0;
/// A series with seasons keeps five weeks, but no fewer points than a year of days, nor more than five minutes give.
const SEASONAL_SPAN: Millis = 36 * DAY;
const SEASONAL_POINTS: (usize, usize) = (400, 11_000);
/// Rows closer than this part of the horizon, or of a day, share a point. Finer would cost memory in busy series.
const SEASONAL_PARTS: Millis = 288;
/// An id only keeps enough points to look one horizon back.
const BRIEF_PARTS: Millis = 4;
const BRIEF_POINTS: usize = 7;
/// A row that has missed more steps than this is scored from a history unlike any that was learned from.
const STALE_STEPS: f32 = 3.0;
/// A seasonal mean is over this many periods.
const PERIODS_AVERAGED: Millis = 4;
const WEEK: Millis = 7 * DAY;
const YEAR: Millis = 52 * WEEK;

/// The mean label and the mean residual of some rows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(from = "[f32; 3]", into = "[f32; 3]")]
pub struct Mean {
    pub rows: f32,
    pub label: f32,
    pub residual: f32,
}

impl From<[f32; 3]> for Mean {
    fn from([rows, label, residual]: [f32; 3]) -> Self {
        Self { rows, label, residual }
    }
}

impl From<Mean> for [f32; 3] {
    fn from(mean: Mean) -> Self {
        [mean.rows, mean.label, mean.residual]
    }
}

impl Mean {
    /// Of no rows.
    pub const GAP: Self = Self { rows: 0.0, label: f32::NAN, residual: f32::NAN };

    pub fn and(self, other: Self) -> Self {
        let rows = self.rows + other.rows;
        Self { rows, ..self.toward(other, other.rows / rows) }
    }

    fn toward(self, other: Self, share: f32) -> Self {
        let mix =
            |own: f32, others: f32| (f64::from(own) + (f64::from(others) - f64::from(own)) * f64::from(share)) as f32;
        Self { rows: self.rows, label: mix(self.label, other.label), residual: mix(self.residual, other.residual) }
    }
}

/// The rows of one moment, and the running means up to and with them.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Point {
    /// Of the newest of its rows, so that none is used too early.
    time: Millis,
    gap: f32,
    own: Mean,
    running: [Mean; HALF_LIVES.len()],
}

/// How a series is kept and read.
#[derive(Clone, Copy)]
pub struct Keeping {
    pub horizon: Millis,
    /// Whether it is asked for the same time of earlier days and weeks.
    pub is_seasonal: bool,
}

/// What was known of a series one horizon before some time. Whatever was not is [`Mean::GAP`].
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Past {
    pub last: Mean,
    pub before_last: Mean,
    /// One for each of [`HALF_LIVES`].
    pub running: [Mean; HALF_LIVES.len()],
    /// A day before, and the mean of four such days; the same for weeks; a year before.
    pub seasonal: [Mean; 5],
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Series {
    /// In the order of time.
    points: Vec<Point>,
}

impl Series {
    pub fn point_count(&self) -> usize {
        self.points.len()
    }

    pub fn add(&mut self, time: Millis, row: Mean, keeping: Keeping) {
        let width = match keeping.is_seasonal {
            true => keeping.horizon.min(DAY) / SEASONAL_PARTS,
            false => keeping.horizon / BRIEF_PARTS,
        };
        let moment = |time: Millis| time.div_euclid(width.max(1));
        let at = self.points.partition_point(|point| moment(point.time) < moment(time));
        let is_full = self.points.len() >= self.capacity(keeping);
        match self.points.get_mut(at) {
            Some(point) if moment(point.time) == moment(time) => {
                point.time = point.time.max(time);
                point.own = point.own.and(row);
                if at == 0 {
                    point.running = point.running.map(|mean| mean.and(row));
                }
            }
            // The first point holds the means of all that have been dropped, so nothing can go before it.
            Some(_) if at == 0 && is_full => return,
            _ => {
                // Most ids have a point or two, and would waste the rest of a larger step.
                self.points.reserve_exact(usize::from(self.points.len() < BRIEF_POINTS));
                self.points.insert(at, Point { time, gap: 0.0, own: row, running: [row; HALF_LIVES.len()] });
            }
        }
        for later in at.max(1)..self.points.len() {
            self.points[later] = follow(self.points[later - 1], self.points[later], keeping.horizon);
        }
        // Dropped an eighth at a time, so that each point is moved a few times only.
        let capacity = self.capacity(keeping);
        if self.points.len() > capacity + capacity / 8 {
            self.points.drain(..self.points.len() - capacity);
        }
    }

    /// The mean label of the last moment that was known one horizon before `time`.
    pub fn last_label(&self, time: Millis, horizon: Millis) -> Option<f32> {
        let known = self.points.partition_point(|point| point.time <= time.saturating_sub(horizon.max(1)));
        self.points[..known].last().map(|point| point.own.label)
    }

    /// How long after the newest label `time` is, if that is several steps beyond the horizon.
    pub fn stale_lead(&self, time: Millis, horizon: Millis) -> Option<Millis> {
        let newest = self.points.last().filter(|point| point.gap > 0.0)?;
        let lead = time.saturating_sub(newest.time);
        (lead.saturating_sub(horizon) as f32 > STALE_STEPS * newest.gap.max(horizon as f32)).then_some(lead)
    }

    fn capacity(&self, keeping: Keeping) -> usize {
        let gap = self.points.last().map_or(0.0, |point| point.gap);
        match keeping.is_seasonal {
            true => {
                let span = SEASONAL_SPAN.saturating_add(keeping.horizon) as f32;
                ((span / gap) as usize).clamp(SEASONAL_POINTS.0, SEASONAL_POINTS.1)
            }
            false => BRIEF_POINTS,
        }
    }

    /// With no time, everything is known.
    pub fn past(&self, time: Option<Millis>, keeping: Keeping) -> Option<Past> {
        let cutoff = time.map_or(Millis::MAX, |time| time.saturating_sub(keeping.horizon.max(1)));
        let known = &self.points[..self.points.partition_point(|point| point.time <= cutoff)];
        let newest = known.last()?;
        let mut past = Past {
            last: newest.own,
            before_last: known.iter().nth_back(1).map_or(Mean::GAP, |point| point.own),
            running: newest.running,
            seasonal: [Mean::GAP; 5],
        };
        let Some(time) = time.filter(|_| keeping.is_seasonal) else { return Some(past) };
        let [day, days] = same_phase(known, time, DAY);
        let [week, weeks] = same_phase(known, time, WEEK);
        let [year, _] = same_phase(known, time, YEAR);
        past.seasonal = [day, days, week, weeks, year];
        let step = newest.gap.max(keeping.horizon as f32).max(1.0);
        past.age(cutoff.saturating_sub(newest.time) as f32 / step - 1.0);
        Some(past)
    }
}

impl Past {
    /// A row far beyond the newest label cannot go by the short run. Each figure sinks toward the longer one.
    fn age(&mut self, missed_steps: f32) {
        if missed_steps <= 0.0 {
            return;
        }
        let lost = |half_life: f32| 1.0 - (-missed_steps / half_life).exp2();
        let [short, middle, long, _] = HALF_LIVES;
        let level = self.running[1];
        for mean in [&mut self.last, &mut self.before_last, &mut self.running[0]] {
            *mean = mean.toward(level, lost(2.0 * short));
        }
        for mean in
            [&mut self.last, &mut self.before_last].into_iter().chain(&mut self.running[..2]).chain(&mut self.seasonal)
        {
            mean.residual *= 1.0 - lost(middle);
        }
        self.running[2].residual *= 1.0 - lost(long);
    }
}

/// `point` with its running means carried on from the one before.
fn follow(before: Point, mut point: Point, horizon: Millis) -> Point {
    let gap = point.time.saturating_sub(before.time).max(1) as f32;
    point.gap = if before.gap > 0.0 { before.gap * (gap / before.gap).powf(GAPS_AVERAGED.recip()) } else { gap };
    let steps = gap / point.gap.max(horizon as f32);
    for ((mean, earlier), half_life) in point.running.iter_mut().zip(before.running).zip(HALF_LIVES) {
        *mean = Mean { rows: earlier.rows * (-steps / half_life).exp2(), ..earlier }.and(point.own);
    }
    point
}

/// The newest known point that lies a whole number of periods before `time`, and the mean of a few such.
fn same_phase(known: &[Point], time: Millis, period: Millis) -> [Mean; 2] {
    let Some(newest) = known.last() else { return [Mean::GAP; 2] };
    let slack = (newest.gap / 2.0) as Millis;
    let first = (time.saturating_sub(newest.time).saturating_sub(slack).saturating_sub(1) / period).saturating_add(1);
    let mut found = (first..first.saturating_add(PERIODS_AVERAGED)).filter_map(|periods| {
        let wanted = time.saturating_sub(periods.saturating_mul(period));
        let after = known.partition_point(|point| point.time < wanted);
        let neighbours = &known[after.saturating_sub(1)..known.len().min(after + 1)];
        let nearest = neighbours.iter().min_by_key(|point| point.time.abs_diff(wanted))?;
        (nearest.time.abs_diff(wanted) <= slack as u64).then_some(nearest.own)
    });
    found.next().map_or([Mean::GAP; 2], |nearest| [nearest, found.fold(nearest, Mean::and)])
}

#[cfg(test)]
mod tests {
    use super::super::calendar::HOUR;
    use super::*;

    const DAY_AHEAD: Keeping = Keeping { horizon: DAY, is_seasonal: true };

    fn hourly(hours: impl IntoIterator<Item = i64>) -> Series {
        let mut series = Series::default();
        for hour in hours {
            series.add(hour * HOUR, Mean { rows: 1.0, label: hour as f32, residual: 1.0 }, DAY_AHEAD);
        }
        series
    }

    #[test]
    fn the_past_is_one_horizon_old_and_seasons_line_up() {
        let past = hourly(0..3000).past(Some(2990 * HOUR), DAY_AHEAD).unwrap();
        assert_eq!([past.last.label, past.before_last.label], [2966.0, 2965.0]);
        assert_eq!(past.seasonal.map(|mean| mean.label)[..4], [2966.0, 2930.0, 2822.0, 2570.0]);
        assert!(hourly(0..10).past(Some(23 * HOUR), DAY_AHEAD).is_none());
    }

    #[test]
    fn the_order_in_which_rows_come_does_not_matter() {
        let mut hours: Vec<i64> = (0..300).collect();
        let in_order = hourly(hours.clone()).past(Some(310 * HOUR), DAY_AHEAD).unwrap();
        fastrand::Rng::with_seed(1).shuffle(&mut hours);
        let shuffled = hourly(hours).past(Some(310 * HOUR), DAY_AHEAD).unwrap();
        assert_eq!(in_order.running, shuffled.running);
    }

    #[test]
    fn far_ahead_the_seasons_stay_and_the_residuals_fade() {
        let past = hourly(0..1000).past(Some((999 + 24 * 70) * HOUR), DAY_AHEAD).unwrap();
        assert_eq!([past.seasonal[0].label, past.seasonal[2].label], [999.0, 999.0]);
        assert!(past.last.residual < 0.01);
    }
}
