//! Where in its periods a series has its points, so that its times go on as they came.

use super::clock::{Clock, Moment};
use super::frequency::{Frequency, Slot};
use super::wall::{DAY, HOUR, Wall, date_of, weekday};
use crate::rows::Millis;

/// A time may be this share of a period early or late, and still be on the grid. Times at random are so one in three.
const JITTER: f64 = 0.15;
/// The last times that tell where a series has its points.
const TELLING_TIMES: usize = 31;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Day {
    /// From 0. A shorter month has its last.
    Numbered(i64),
    Last,
    FirstWorking,
    LastWorking,
}

#[derive(Clone, Copy, Debug)]
pub struct Placement {
    frequency: Frequency,
    /// From the start of the period or, where periods are months, of the day.
    phase: Millis,
    /// For periods of months: the month among them, and the day in that.
    month: i64,
    day: Day,
    /// Whether the points are evenly spaced in UTC, and so move on the wall clock when that changes.
    keeps_to_utc: bool,
    /// That of the last point.
    offset: Option<Millis>,
    /// Whether a time belongs to the nearest point, and not to the period that holds it.
    rounds: bool,
}

/// From `-span / 2` up to `span / 2`.
fn wrapped(time: Millis, span: Millis) -> Millis {
    (time + span / 2).rem_euclid(span) - span / 2
}

impl Day {
    fn in_month(self, month: Slot) -> Wall {
        let [start, next] = [month, month + 1].map(|month| Frequency::Months(1).start(month));
        let last = next - DAY;
        match self {
            Self::Numbered(day) => (start + day * DAY).min(last),
            Self::Last => last,
            Self::FirstWorking => start + DAY * [0, 0, 0, 0, 0, 2, 1][weekday(start) as usize],
            Self::LastWorking => last - DAY * (weekday(last) - 4).max(0),
        }
    }
}

impl Placement {
    /// At the start of each period, for rows that fall anywhere in them.
    pub fn at_starts(frequency: Frequency, last: Moment) -> Self {
        let keeps_to_utc = matches!(frequency, Frequency::Span(span) if span <= HOUR);
        Self { frequency, phase: 0, month: 0, day: Day::Numbered(0), keeps_to_utc, offset: last.offset, rounds: false }
    }

    /// As the last of a series' rising `times` have it.
    pub fn of(frequency: Frequency, times: &[Moment]) -> Self {
        let recent = &times[times.len().saturating_sub(TELLING_TIMES)..];
        let last = recent.last().copied().unwrap_or_default();
        let mut placement = Self::at_starts(frequency, last);
        let span = if let Frequency::Span(span) = frequency { span } else { DAY };
        if let Frequency::Span(_) = frequency {
            let agree =
                |time_of: fn(&Moment) -> Millis| times.iter().all(|time| (time_of(time) - time_of(&last)) % span == 0);
            placement.keeps_to_utc |= agree(|time| time.instant()) && !agree(|time| time.wall);
            placement.rounds = true;
        }
        let mut shifts: Vec<Millis> =
            recent.iter().map(|&time| wrapped(placement.on_grid(time) - last.wall, span)).collect();
        shifts.sort_unstable();
        let usual = last.wall + shifts.get(shifts.len() / 2).unwrap_or(&0);
        placement.phase =
            if placement.rounds { usual - frequency.start(frequency.slot(usual)) } else { usual.rem_euclid(DAY) };
        // Times that scatter about the start of a period are meant to be on it.
        let scatter = shifts.last().unwrap_or(&0) - shifts.first().unwrap_or(&0);
        if wrapped(placement.phase, span).abs() < scatter.min((JITTER * span as f64) as Millis) / 2 {
            placement.phase = 0;
        }
        if let Frequency::Months(months) = frequency {
            let month_of = |time: &Moment| Frequency::Months(1).slot(time.wall);
            let misses = |day: &Day| {
                recent.iter().filter(|time| day.in_month(month_of(time)) != time.wall.div_euclid(DAY) * DAY).count()
            };
            let numbered =
                recent.iter().rev().take(3).map(|time| Day::Numbered(i64::from(date_of(time.wall).day()) - 1));
            let days = [Day::Last].into_iter().chain(numbered).chain([Day::FirstWorking, Day::LastWorking]);
            placement.day = days.min_by_key(misses).unwrap_or(Day::Last);
            placement.month = month_of(&last).rem_euclid(months);
        }
        placement
    }

    /// Points of an hour or less keep the wall clock's numbering through a change, so that a day back is the same
    /// time of day. Longer ones that keep to UTC cannot, and stay on the last point's clock.
    fn on_grid(&self, time: Moment) -> Wall {
        let is_long = matches!(self.frequency, Frequency::Span(span) if span > HOUR);
        if self.keeps_to_utc && is_long { time.instant() + self.offset.unwrap_or(0) } else { time.wall }
    }

    pub fn slot(&self, time: Moment) -> Slot {
        match self.frequency {
            Frequency::Span(span) if self.rounds => self.frequency.slot(self.on_grid(time) - self.phase + span / 2),
            _ => self.frequency.slot(time.wall),
        }
    }

    fn wall(&self, slot: Slot) -> Wall {
        match self.frequency {
            Frequency::Months(months) => self.day.in_month(slot * months + self.month) + self.phase,
            _ => self.frequency.start(slot) + self.phase,
        }
    }

    /// Whether its times are instants, and not just what some clock showed.
    pub fn has_offset(&self) -> bool {
        self.offset.is_some()
    }

    /// Whether a time is about where the point of its period belongs.
    pub fn fits(&self, time: Moment) -> bool {
        ((self.on_grid(time) - self.wall(self.slot(time))).abs() as f64) <= JITTER * self.frequency.millis()
    }

    /// The time of the point in a period.
    pub fn time(&self, slot: Slot, clock: &Clock) -> Moment {
        let wall = self.wall(slot);
        match self.frequency {
            Frequency::Span(span) if self.keeps_to_utc && span > HOUR => {
                clock.at_instant(wall - self.offset.unwrap_or(0), self.offset)
            }
            _ => clock.at_wall(wall, self.offset),
        }
    }

    /// The `count` points that follow the last, which is in the period before `end`. Each comes with its period,
    /// counted from `end`. Where the clocks change, one is passed over or comes twice.
    pub fn following(&self, end: Slot, count: usize, clock: &Clock) -> Vec<(Moment, usize)> {
        let point = |step: usize| match self.frequency {
            Frequency::Span(span) if self.keeps_to_utc => {
                let last = self.wall(end - 1) - self.offset.unwrap_or(0);
                let time = clock.at_instant(last + (step as i64 + 1) * span, self.offset);
                (time, (self.slot(time) - end).max(0) as usize)
            }
            _ => (self.time(end + step as Slot, clock), step),
        };
        (0..count).map(point).collect()
    }
}
