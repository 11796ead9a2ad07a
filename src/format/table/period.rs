//! pandas periods, which are stored as counts of their frequency since about 1970.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use arrow_array::{ArrayRef, TimestampMillisecondArray};
use arrow_schema::{ArrowError, DataType};
use chrono::NaiveDate;

use crate::format::time::iso8601::{DAY, HOUR, MINUTE, SECOND, start_of};
use crate::rows::Millis;

const MONTHS: [&str; 12] = ["JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC"];
const WEEKDAYS: [&str; 7] = ["SUN", "MON", "TUE", "WED", "THU", "FRI", "SAT"];
/// Week 0 of those that end on a Sunday starts on 22 December 1969.
const FIRST_WEEK_DAY: i64 = -10;
/// 1 January 1970 was a Thursday.
const DAYS_AFTER_MONDAY: i64 = 3;
/// How pandas stores a missing time, where there is no null.
const NOT_A_TIME: i64 = i64::MIN;

/// Where `first` is given, period 0 starts there, counted from the start of 1970.
#[derive(Clone, Copy, Debug)]
pub enum Frequency {
    Months { length: i64, first: i64 },
    Millis { length: Millis, first: Millis },
    PerMilli(i64),
    BusinessDays,
}

impl Frequency {
    /// Takes the names of pandas 1 to 3, such as `Q-MAR`. A multiple, as in `15min`, does not change the count.
    pub fn parse(name: &str) -> Option<Self> {
        let name = name.trim_start_matches(|first: char| first.is_ascii_digit());
        let (unit, end) = name.split_once('-').map_or((name, None), |(unit, end)| (unit, Some(end)));
        let end_among = |names: &[&str], usual| names.iter().position(|name| *name == end.unwrap_or(usual));
        // A fiscal year has the number of the year in which it ends.
        let months = |length| Some(Self::Months { length, first: end_among(&MONTHS, "DEC")? as i64 - 11 });
        let millis = |length| Some(Self::Millis { length, first: 0 });
        match unit {
            "Y" | "A" | "YE" => months(12),
            "Q" | "QE" => months(3),
            "M" | "ME" => months(1),
            "W" => Some(Self::Millis {
                length: 7 * DAY,
                first: (FIRST_WEEK_DAY + end_among(&WEEKDAYS, "SUN")? as i64) * DAY,
            }),
            "B" => Some(Self::BusinessDays),
            "D" => millis(DAY),
            "h" | "H" => millis(HOUR),
            "min" | "T" => millis(MINUTE),
            "s" | "S" => millis(SECOND),
            "ms" | "L" => millis(1),
            "us" | "U" => Some(Self::PerMilli(1000)),
            "ns" | "N" => Some(Self::PerMilli(1_000_000)),
            _ => None,
        }
    }

    /// When each period starts.
    pub fn starts(self, periods: &ArrayRef) -> Result<ArrayRef, ArrowError> {
        let counts = arrow_cast::cast(periods, &DataType::Int64)?;
        let start = |count| {
            self.start(count).ok_or_else(|| ArrowError::CastError(format!("the period {count} is out of range")))
        };
        let counts = counts.as_primitive::<Int64Type>().iter();
        let starts = counts.map(|count| count.filter(|&count| count != NOT_A_TIME).map(start).transpose());
        Ok(Arc::new(starts.collect::<Result<TimestampMillisecondArray, _>>()?))
    }

    fn start(self, count: i64) -> Option<Millis> {
        match self {
            Self::Months { length, first } => {
                let month = count.checked_mul(length)?.checked_add(first)?;
                let year = i32::try_from(1970 + month.div_euclid(12)).ok()?;
                NaiveDate::from_ymd_opt(year, month.rem_euclid(12) as u32 + 1, 1).map(start_of)
            }
            Self::Millis { length, first } => count.checked_mul(length)?.checked_add(first),
            Self::PerMilli(parts) => Some(count.div_euclid(parts)),
            Self::BusinessDays => {
                let since_monday = count.checked_add(DAYS_AFTER_MONDAY)?;
                let weeks = since_monday.div_euclid(5).checked_mul(7 * DAY)?;
                weeks.checked_add((since_monday.rem_euclid(5) - DAYS_AFTER_MONDAY) * DAY)
            }
        }
    }
}
