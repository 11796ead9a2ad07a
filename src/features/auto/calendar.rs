//! What the calendar says of a time, in UTC.

use chrono::{DateTime, Datelike};

use crate::rows::Millis;

pub const HOUR: Millis = 3_600_000;
pub const DAY: Millis = 24 * HOUR;

/// There is no day of the year, by which trees would learn each past day's luck by heart.
pub const NAMES: [&str; 4] = ["hour", "weekday", "day of month", "month"];
pub const DAY_OF_MONTH: usize = 2;

pub fn days(length: Millis) -> f32 {
    length as f32 / DAY as f32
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
