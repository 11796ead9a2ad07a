//! What repeats in a series.

use serde::{Deserialize, Serialize};

use super::frequency::{DAYS_A_YEAR, Frequency, Slot};
use super::wall::{DAY, HOUR, MINUTE, WEEK, date_of, day_of_year};

/// A longer season needs more past than is worth reading for each forecast. A day of minutes is within it.
pub const LONGEST_PERIOD: f64 = 2100.0;
/// A cycle that is no whole number of points has this many phases at least, since its points fall all over it.
const LEAST_FRACTIONAL_PHASES: f64 = 48.0;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Season {
    /// So many points, which need not be a whole number.
    Cycle(f64),
    /// The year of days or weeks, which goes by the date.
    Year(Frequency),
}

impl Season {
    /// The two seasons at most that the calendar suggests, the shorter first.
    pub fn usual_for(frequency: Frequency) -> Vec<Self> {
        let mut seasons = match frequency {
            Frequency::Span(span) => {
                let periods = [MINUTE, HOUR, DAY, WEEK].into_iter().filter(|period| period % span == 0);
                periods.map(|period| Self::Cycle((period / span) as f64)).collect()
            }
            Frequency::Weekdays(days) => vec![Self::Cycle(days.count_ones().into())],
            Frequency::Months(months) => {
                Vec::from_iter((12 % months == 0).then_some(Self::Cycle((12 / months) as f64)))
            }
        };
        if !frequency.is_within_day() && !matches!(frequency, Frequency::Months(_)) {
            seasons.push(Self::Year(frequency));
        }
        seasons.retain(|season| (2.0..=LONGEST_PERIOD).contains(&season.period()));
        seasons.split_off(seasons.len().saturating_sub(2))
    }

    /// The period of the first of those, if it is whole, or else 1.
    pub fn shortest_period(frequency: Frequency) -> usize {
        Self::usual_for(frequency).first().and_then(|season| season.whole_period()).unwrap_or(1)
    }

    /// In points.
    pub fn period(self) -> f64 {
        match self {
            Self::Cycle(period) => period,
            Self::Year(frequency) => DAYS_A_YEAR * DAY as f64 / frequency.millis(),
        }
    }

    /// The period, if every turn has the same points.
    pub fn whole_period(self) -> Option<usize> {
        matches!(self, Self::Cycle(period) if period.fract() == 0.0).then(|| self.period() as usize)
    }

    /// The parts that it is cut into.
    pub fn phase_count(self) -> usize {
        match self {
            Self::Cycle(period) if period.fract() != 0.0 => period.max(LEAST_FRACTIONAL_PHASES) as usize,
            _ => self.period().round() as usize,
        }
    }

    /// The phases of `count` points from `first` on.
    pub fn phases(self, first: Slot, count: usize) -> Vec<u16> {
        let phases = self.phase_count();
        if let Some(period) = self.whole_period() {
            return (0..period as u16).cycle().skip(first.rem_euclid(period as i64) as usize).take(count).collect();
        }
        let phase = |slot: Slot| match self {
            Self::Cycle(period) => ((slot as f64 / period).rem_euclid(1.0) * phases as f64) as usize % phases,
            Self::Year(frequency) => day_of_year(date_of(frequency.start(slot))) * phases / 365,
        };
        (first..).take(count).map(|slot| phase(slot) as u16).collect()
    }

    /// In words, such as "a week" or "10 days".
    pub fn describe(self, frequency: Frequency) -> String {
        let length = self.period() * frequency.millis();
        let names =
            [(MINUTE as f64, "a minute"), (HOUR as f64, "an hour"), (DAY as f64, "a day"), (WEEK as f64, "a week")];
        let mut names = names.into_iter().chain([(DAYS_A_YEAR * DAY as f64, "a year")]);
        let name = names.find(|(named, _)| (length / named - 1.0).abs() < 1e-9);
        name.map_or_else(|| frequency.describe(self.period()), |(_, name)| name.into())
    }
}
