//! Times as a clock on the wall shows them. People's habits follow that clock, so seasons do too.

use jiff::Timestamp;
use jiff::civil::{Date, DateTime, Time};
use jiff::tz::Offset;

use crate::rows::Millis;

/// Milliseconds from the start of 1970 on that clock, in which every day has 24 hours.
pub type Wall = Millis;

pub const SECOND: Millis = 1000;
pub const MINUTE: Millis = 60 * SECOND;
pub const HOUR: Millis = 60 * MINUTE;
pub const DAY: Millis = 24 * HOUR;
pub const WEEK: Millis = 7 * DAY;

/// About the starts of the years 1 and 9000, which leaves room on both sides within the calendar's range.
pub const FIRST_TIME: Millis = -719_162 * DAY;
pub const LAST_TIME: Millis = 2_567_655 * DAY;

/// The nearest time that the calendar has.
pub fn timestamp(time: Millis) -> Timestamp {
    let nearest = time.clamp(Timestamp::MIN.as_millisecond(), Timestamp::MAX.as_millisecond());
    Timestamp::from_millisecond(nearest).unwrap_or_default()
}

pub fn civil(time: Wall) -> DateTime {
    Offset::UTC.to_datetime(timestamp(time))
}

pub fn date_of(time: Wall) -> Date {
    civil(time).date()
}

pub fn start_of(date: Date) -> Wall {
    date.to_datetime(Time::midnight()).duration_since(DateTime::constant(1970, 1, 1, 0, 0, 0, 0)).as_secs() * SECOND
}

/// From 0 on Monday.
pub fn weekday(time: Wall) -> i64 {
    (time.div_euclid(DAY) + 3).rem_euclid(7)
}

/// From 0 to 364, the same for a date in every year. The 29th of February counts as the 28th.
pub fn day_of_year(date: Date) -> usize {
    date.day_of_year_no_leap().map_or(58, |day| day as usize - 1)
}
