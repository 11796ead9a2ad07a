//! Times in the format that the user gives.

use chrono::format::{Item, Parsed, StrftimeItems};

use super::iso8601::{self, SECOND};
use crate::rows::{Millis, quoted};
use crate::spelling::{OptionName, option};

pub const TIME_FORMAT: OptionName = option("time_format");

pub struct TimeFormat {
    pub text: String,
    items: Vec<Item<'static>>,
}

impl TimeFormat {
    pub fn new(text: &str) -> Self {
        // Python's %f is a fraction, and chrono's a count of nanoseconds.
        let items = StrftimeItems::new(&text.replace(".%f", "%.f")).map(Item::to_owned).collect();
        Self { text: text.to_owned(), items }
    }

    /// Refuses a format that could never give a time.
    pub fn check(text: &str) -> Result<(), String> {
        let items = Self::new(text).items;
        let has_year = ["Y", "y", "G", "g", "F", "D", "s", "c", "x", "v", "+"]
            .iter()
            .any(|sign| text.contains(&format!("%{sign}")));
        if items.contains(&Item::Error) || !has_year {
            return Err(format!(
                "{TIME_FORMAT} {} is no strftime format with a year, such as \"%d/%m/%Y %H:%M\"",
                quoted(text)
            ));
        }
        Ok(())
    }

    /// The first instant that `text` stands for, in UTC unless it has an offset.
    pub fn parse(&self, text: &str) -> Option<Millis> {
        let mut parsed = Parsed::new();
        chrono::format::parse(&mut parsed, text, self.items.iter()).ok()?;
        if let Some(seconds) = parsed.timestamp() {
            return seconds
                .checked_mul(SECOND)?
                .checked_add(Millis::from(parsed.nanosecond().unwrap_or(0) / 1_000_000));
        }
        // A field that is set already refuses another value, and so stays.
        if parsed.isoweek().or(parsed.week_from_mon()).or(parsed.week_from_sun()).is_some() {
            parsed.set_weekday(chrono::Weekday::Mon).ok();
        } else if parsed.ordinal().is_none() {
            parsed.set_month(1).ok();
            parsed.set_day(1).ok();
        }
        if parsed.hour_mod_12().is_none() {
            parsed.set_hour(0).ok();
        }
        parsed.set_minute(0).ok();
        let local = parsed.to_naive_date().ok()?.and_time(parsed.to_naive_time().ok()?);
        Some(local.and_utc().timestamp_millis() - SECOND * Millis::from(parsed.offset().unwrap_or(0)))
    }

    /// A full ISO 8601 date, unless the format says that such a text has its day before its month.
    pub fn parse_iso(&self, text: &str) -> Option<Millis> {
        let is_iso = text.as_bytes().get(4) == Some(&b'-') && !self.text.starts_with("%Y-%d");
        iso8601::parse(text).filter(|_| is_iso)
    }
}
