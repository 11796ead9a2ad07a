//! What the calendar says of a time, in UTC.

use chrono::{DateTime, Datelike};

use crate::rows::Millis;

pub const HOUR: Millis = 3_600_000;
pub const DAY: Millis = 24 * HOUR;

/// There is no day of the year, by which trees would learn each past day's luck by heart.
pub const NAMES: [&str; 4] = ["hour", "weekday", "day of month", "month"];
pub const DAY_OF_MONTH: usize = 2;
/// Days are counted from the start of 2020, so that `f32` holds today's to a few seconds.
const FIRST_DAY: f64 = 18_262.0;

/// For a trend.
pub fn days(time: Option<Millis>) -> f32 {
    time.map_or(f32::NAN, |time| (time as f64 / DAY as f64 - FIRST_DAY) as f32)
}

/// One number for each of [`NAMES`]. Monday is 0.
pub fn calendar(time: Option<Millis>) -> [f32; NAMES.len()] {
    let Some((time, date)) = time.and_then(|time| Some((time, DateTime::from_timestamp_millis(time)?))) else {
        return [f32::NAN; NAMES.len()];
    };
    [
        time.rem_euclid(DAY) as f32 / HOUR as f32,
        date.weekday().num_days_from_monday() as f32,
        date.day() as f32,
        date.month() as f32,
    ]
}
