//! A row's time, from a number or from text.

use chrono::NaiveDate;

use super::dates::{self, Doubt, Order};
use super::strftime::TIME_FORMAT;
use crate::format::roles::{TIME_COLUMN, is_one_of};
use crate::format::time::iso8601;
use crate::rows::{Cause, Fault, Millis, quoted};

/// Whether a column's numbers may be days written as YYYYMMDD. Under other names they are seconds.
pub fn is_named_for_days(name: &str) -> bool {
    let lower = name.to_ascii_lowercase();
    lower.contains("date") || lower.contains("day") || is_one_of(name, &["dt", "ds"])
}

/// The start of a day that is written as YYYYMMDD.
pub fn packed_day(number: f64) -> Option<Millis> {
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
        _ => {
            let advice = TIME_COLUMN.set_to("none");
            return Err(Cause::Value
                .fault(format!("the time {time:e} is no Unix time; if the column is no time, pass {advice}")));
        }
    };
    Ok(millis.round() as Millis)
}

/// A date or time in a usual spelling, in UTC unless it says otherwise. `order` is that of its `column`, if known.
pub fn time_from_text(column: &str, text: &str, order: Option<Order>) -> Result<Millis, Fault> {
    let trimmed = text.trim();
    let Some(readings) = dates::readings(trimmed) else {
        return trimmed.parse().ok().and_then(packed_day).ok_or_else(|| bad_time(column, text));
    };
    order.and_then(|order| readings.under(order)).or(readings.alone()).ok_or_else(|| {
        Cause::Value.fault(format!(
            "the time {} in {} can be read in two ways; {}",
            quoted(text),
            quoted(column),
            order_advice()
        ))
    })
}

pub fn ambiguous_order(column: &str, doubt: Doubt) -> String {
    let doubt = match doubt {
        Doubt::Undecided => "may have the day or the month first",
        Doubt::Mixed => "have now the day and now the month first",
        Doubt::YearFirst => "may have the year first or last",
    };
    format!("the dates in {} {doubt}; {}", quoted(column), order_advice())
}

fn order_advice() -> String {
    format!("say how they are written with {TIME_FORMAT}, such as \"%d/%m/%Y\" or \"%m/%d/%y %H:%M\"")
}

fn bad_time(column: &str, text: &str) -> Fault {
    Cause::Value.fault(format!(
        "the time {} in {} is neither ISO 8601 nor another usual date; describe it with {TIME_FORMAT} or, \
         if the column is no time, pass {}",
        quoted(text),
        quoted(column),
        TIME_COLUMN.set_to("none")
    ))
}
