//! A row's time, from a number or from text.

use chrono::NaiveDate;

use super::iso8601;
use super::roles::{TIME_COLUMN, is_one_of};
use crate::rows::{Cause, Fault, Millis, quoted};

/// Whether a column's numbers may be days written as YYYYMMDD. Under other names they are seconds.
pub fn is_named_for_days(name: &str) -> bool {
    let lower = name.to_ascii_lowercase();
    lower.contains("date") || lower.contains("day") || is_one_of(name, &["dt", "ds"])
}

/// The start of a day that is written as YYYYMMDD.
fn packed_day(number: f64) -> Option<Millis> {
    if number.fract() != 0.0 || !(1e7..1e8).contains(&number) {
        return None;
    }
    let digits = number as u32;
    let day = NaiveDate::from_ymd_opt((digits / 10_000) as i32, digits / 100 % 100, digits % 100)?;
    Some(iso8601::start_of(day))
}

/// A Unix time whose unit follows from its size, which is unambiguous from 1973 to 5138.
pub fn time_from_number(time: f64, may_be_day: bool) -> Result<Millis, Fault> {
    if may_be_day && let Some(day) = packed_day(time) {
        return Ok(day);
    }
    let millis = match time.abs() {
        ..1e11 => time * 1e3,
        ..1e14 => time,
        ..1e17 => time / 1e3,
        ..1e20 => time / 1e6,
        _ => return Err(bad_time(&format!("{time:e}"))),
    };
    Ok(millis.round() as Millis)
}

/// An ISO 8601 date or time, in UTC unless it says otherwise.
pub fn time_from_text(text: &str) -> Result<Millis, Fault> {
    let trimmed = text.trim();
    iso8601::parse(trimmed).or_else(|| packed_day(trimmed.parse().ok()?)).ok_or_else(|| bad_time(text))
}

fn bad_time(text: &str) -> Fault {
    Cause::Value.fault(format!(
        "the time {} is neither ISO 8601 nor a Unix time; if the column is no time, pass {}",
        quoted(text),
        TIME_COLUMN.set_to("none")
    ))
}
