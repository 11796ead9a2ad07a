//! How far apart a series' points are, and the numbering of the periods that this gives.

use std::fmt;
use std::str::FromStr;

use jiff::civil::Date;
use serde::{Deserialize, Serialize};

use super::wall::{DAY, HOUR, MINUTE, SECOND, WEEK, Wall, date_of, start_of};
use crate::rows::Millis;

/// The number of a period, counted from about the start of 1970.
pub type Slot = i64;

pub(super) const DAYS_A_YEAR: f64 = 365.2425;
/// Monday to Friday, as bits from Monday.
pub(super) const WORKING_DAYS: u8 = 0b001_1111;
const DAY_NAMES: [&str; 7] = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"];
/// Weeks start on a Monday, and the last one of 1969 was the 29th of December.
const FIRST_MONDAY: Wall = -3 * DAY;
const MOST_YEARS: i64 = 100;

/// Each unit's spellings, of which the last is shown.
const MONTH_UNITS: [(i64, &[&str]); 3] = [(12, &["y", "year"]), (3, &["q", "quarter"]), (1, &["mo", "month"])];
const SPAN_UNITS: [(Millis, &[&str]); 6] = [
    (WEEK, &["w", "week"]),
    (DAY, &["d", "day"]),
    (HOUR, &["h", "hour"]),
    (MINUTE, &["m", "min", "minute"]),
    (SECOND, &["s", "sec", "second"]),
    (1, &["ms", "millisecond"]),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Frequency {
    Span(Millis),
    /// Some days of each week, as bits from Monday. A day that is left out belongs to the one before it.
    Weekdays(u8),
    Months(i64),
}

impl Frequency {
    /// The period that holds a time.
    pub fn slot(self, time: Wall) -> Slot {
        match self {
            Self::Span(span) => (time - Self::anchor(span)).div_euclid(span),
            Self::Weekdays(days) => {
                let since_monday = (time - FIRST_MONDAY).div_euclid(DAY);
                let so_far = days & ((2 << since_monday.rem_euclid(7)) - 1);
                since_monday.div_euclid(7) * i64::from(days.count_ones()) + i64::from(so_far.count_ones()) - 1
            }
            Self::Months(months) => {
                let date = date_of(time);
                (12 * (i64::from(date.year()) - 1970) + i64::from(date.month()) - 1).div_euclid(months)
            }
        }
    }

    /// When a period starts. Months beyond the calendar's range are at the ends of time.
    pub fn start(self, slot: Slot) -> Wall {
        match self {
            Self::Span(span) => slot * span + Self::anchor(span),
            Self::Weekdays(days) => {
                let count = i64::from(days.count_ones());
                let day = (0..7).filter(|day| days >> day & 1 == 1).nth(slot.rem_euclid(count) as usize);
                FIRST_MONDAY + slot.div_euclid(count) * WEEK + day.unwrap_or(0) * DAY
            }
            Self::Months(months) => {
                let month = slot * months;
                let year = i16::try_from(1970 + month.div_euclid(12)).ok();
                let date = year.and_then(|year| Date::new(year, month.rem_euclid(12) as i8 + 1, 1).ok());
                start_of(date.unwrap_or(if slot < 0 { Date::MIN } else { Date::MAX }))
            }
        }
    }

    fn anchor(span: Millis) -> Wall {
        if span % WEEK == 0 { FIRST_MONDAY } else { 0 }
    }

    /// A period's mean length.
    pub fn millis(self) -> f64 {
        match self {
            Self::Span(span) => span as f64,
            Self::Weekdays(days) => WEEK as f64 / f64::from(days.count_ones()),
            Self::Months(months) => months as f64 * DAYS_A_YEAR / 12.0 * DAY as f64,
        }
    }

    pub fn is_within_day(self) -> bool {
        matches!(self, Self::Span(span) if span < DAY)
    }

    /// So many periods in words, such as "3 weeks" or "1 working day".
    pub fn describe(self, periods: f64) -> String {
        let (count, units): (i64, &[_]) = match self {
            Self::Span(span) => (span, &SPAN_UNITS),
            Self::Months(months) => (months, &MONTH_UNITS),
            Self::Weekdays(_) => (1, &[(1, &["working day"])]),
        };
        let (length, names) = units.iter().find(|(length, _)| count % length == 0).unwrap_or(&units[0]);
        let count = (periods * (count / length) as f64 * 100.0).round() / 100.0;
        format!("{count} {}{}", names[names.len() - 1], if count == 1.0 { "" } else { "s" })
    }
}

/// As [`FromStr`] reads it.
impl fmt::Display for Frequency {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (count, units): (i64, &[_]) = match *self {
            Self::Span(span) => (span, &SPAN_UNITS),
            Self::Months(months) => (months, &MONTH_UNITS),
            Self::Weekdays(WORKING_DAYS) => return f.write_str("business-day"),
            Self::Weekdays(days) => {
                let names: Vec<_> = (0..7).filter(|day| days >> day & 1 == 1).map(|day| DAY_NAMES[day]).collect();
                return f.write_str(&names.join(","));
            }
        };
        let (length, names) = units.iter().find(|(length, _)| count % length == 0).unwrap_or(&units[0]);
        write!(f, "{}{}", count / length, names[0])
    }
}

impl FromStr for Frequency {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        parse(text.trim()).ok_or_else(|| {
            "expected a frequency of up to 100 years, such as 5m, 1h, 1d, business-day, mon,wed,fri, 1w, 1mo, 1q or 1y"
                .into()
        })
    }
}

fn parse(text: &str) -> Option<Frequency> {
    let unit = text.trim_start_matches(|first: char| first.is_ascii_digit());
    let count: i64 = if unit == text { 1 } else { text[..text.len() - unit.len()].parse().ok()? };
    // To pandas and Prometheus these mean different things.
    if ["M", "MS"].contains(&unit) {
        return None;
    }
    let unit = unit.trim().to_ascii_lowercase();
    let day = |name: &str| DAY_NAMES.iter().position(|day| *day == name.trim());
    let days = unit.split(',').try_fold(0, |days, name| Some(days | 1 << day(name)?));
    if let Some(days) = days.or(["business-day", "b"].contains(&&*unit).then_some(WORKING_DAYS)) {
        return (count == 1).then_some(Frequency::Weekdays(days));
    }
    let is_unit = |name: &&str| unit == *name || (name.len() > 2 && unit.strip_suffix('s') == Some(name));
    let length = |units: &[(i64, &[&str])]| {
        let (length, _) = units.iter().find(|(_, names)| names.iter().any(is_unit))?;
        length.checked_mul(count).filter(|&length| length > 0)
    };
    let months = length(&MONTH_UNITS).filter(|&months| months <= 12 * MOST_YEARS).map(Frequency::Months);
    months.or(length(&SPAN_UNITS).filter(|&span| span <= 366 * DAY * MOST_YEARS).map(Frequency::Span))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn usual_spellings_are_read_and_doubtful_ones_are_not() {
        for (text, shown) in [("15min", "15m"), ("2 Weeks", "2w"), ("D", "1d"), ("12mo", "1y"), ("B", "business-day")] {
            assert_eq!(text.parse::<Frequency>().unwrap().to_string(), shown);
        }
        for text in ["", "0d", "1M", "MS", "2b", "-1d", "1.5h", "101y", "99999999999999999w", "mon,"] {
            assert!(text.parse::<Frequency>().is_err(), "{text}");
        }
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(500))]
        #[test]
        fn a_time_lies_in_its_period(
            frequency in prop_oneof![
                (1..3 * WEEK).prop_map(Frequency::Span),
                (1..128u8).prop_map(Frequency::Weekdays),
                (1..30i64).prop_map(Frequency::Months),
            ],
            time in -9_000_000_000_000..9_000_000_000_000i64,
        ) {
            let slot = frequency.slot(time);
            prop_assert!((frequency.start(slot)..frequency.start(slot + 1)).contains(&time));
            prop_assert_eq!(frequency.slot(frequency.start(slot)), slot);
            prop_assert_eq!(frequency.to_string().parse(), Ok(frequency));
        }
    }
}
