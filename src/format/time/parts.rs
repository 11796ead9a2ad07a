//! A row's time, from one cell or from several: a date and a time of day, or a year, a month and so on.

use chrono::{NaiveDate, Weekday};

use super::dates::{self, Order};
use super::iso8601::{DAY, HOUR, MINUTE, SECOND, start_of};
use super::strftime::{TIME_FORMAT, TimeFormat};
use super::value::{is_named_for_days, packed_day, time_from_number, time_from_text};
use crate::format::roles::{TIME_COLUMN, is_one_of};
use crate::rows::{Cause, Fault, Millis, Written, quoted};

/// A part this large is no year, but a packed day or a Unix time.
const LEAST_WHOLE_DATE: f64 = 1e7;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum TimeCell<'a> {
    Instant(Millis),
    /// A time of day or a duration.
    Span(Millis),
    Number(f64),
    Text(&'a str),
}

impl TimeCell<'_> {
    fn text(self) -> String {
        match self {
            Self::Instant(millis) | Self::Span(millis) => millis.to_string(),
            Self::Number(number) => number.to_string(),
            Self::Text(text) => text.trim().to_owned(),
        }
    }

    fn number(self) -> Option<f64> {
        match self {
            Self::Number(number) => Some(number),
            Self::Text(text) => text.trim().parse().ok(),
            _ => None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Unit {
    Year,
    Quarter,
    Month,
    Week,
    DayOfYear,
    Day,
    Hour,
    Minute,
    Second,
}

const UNITS: [(Unit, &[&str]); 9] = [
    (Unit::Year, &["year", "yr", "yy", "yyyy"]),
    (Unit::Quarter, &["quarter", "qtr"]),
    (Unit::Month, &["month", "mnth", "mon", "mo"]),
    (Unit::Week, &["week", "wk", "weekofyear", "week_of_year"]),
    (Unit::DayOfYear, &["doy", "yday", "dayofyear", "day_of_year"]),
    (Unit::Day, &["day", "dayofmonth", "day_of_month"]),
    (Unit::Hour, &["hour", "hr"]),
    (Unit::Minute, &["minute", "min"]),
    (Unit::Second, &["second", "sec"]),
];

impl Unit {
    fn named(name: &str) -> Option<Self> {
        UNITS.iter().find(|(_, names)| is_one_of(name, names)).map(|(unit, _)| *unit)
    }

    /// What a part with no telling name is, after one of this unit.
    fn next(self) -> Option<Self> {
        match self {
            Self::Year => Some(Self::Month),
            Self::Month => Some(Self::Day),
            Self::Day | Self::DayOfYear => Some(Self::Hour),
            Self::Hour => Some(Self::Minute),
            Self::Minute => Some(Self::Second),
            Self::Quarter | Self::Week | Self::Second => None,
        }
    }
}

/// Reads the times of the columns with these names.
pub struct TimeReader<'a> {
    columns: Vec<(&'a str, Option<Unit>)>,
    may_be_day: bool,
    format: Option<TimeFormat>,
    order: Option<Order>,
}

/// The parts that have been read.
#[derive(Default)]
struct Parts {
    date: Option<Millis>,
    counts: [Option<u32>; UNITS.len()],
    since_midnight: Millis,
}

impl<'a> TimeReader<'a> {
    pub fn new(names: impl Iterator<Item = &'a str>, format: Option<&str>, order: Option<Order>) -> Self {
        let mut columns: Vec<_> = names.map(|name| (name, None)).collect();
        let may_be_day = columns.len() > 1 || columns.iter().any(|(name, _)| is_named_for_days(name));
        if columns.len() > 1 {
            for (name, unit) in &mut columns {
                *unit = Unit::named(name);
            }
        }
        Self { columns, may_be_day, format: format.map(TimeFormat::new), order }
    }

    /// Takes a cell for each column.
    pub fn read(&self, cells: &[TimeCell<'_>]) -> Result<Millis, Fault> {
        if let [cell] = cells {
            return self.whole(self.columns[0].0, *cell);
        }
        let joined = || cells.iter().map(|cell| cell.text()).collect::<Vec<_>>().join(" ");
        if let Some(time) = self.format.as_ref().and_then(|format| format.parse(&joined())) {
            return Ok(time);
        }
        let no_time = || {
            let names: Vec<_> = self.columns.iter().map(|(name, _)| quoted(name)).collect();
            Cause::Value.fault(format!(
                "{} in {} is no time; {TIME_COLUMN} takes a date and then an hour or a time of day, \
                 or a year, month, day, hour and minute, and {TIME_FORMAT} reads other parts joined by spaces",
                quoted(joined()),
                names.join(", ")
            ))
        };
        let mut parts = Parts::default();
        let mut next = Some(Unit::Year);
        for (&(name, named), &cell) in self.columns.iter().zip(cells) {
            next = if let Some(span) = time_of_day(cell, named.or(next)) {
                parts.since_midnight = parts.since_midnight.saturating_add(span);
                None
            } else if parts.date.is_none() && is_date(cell) {
                parts.date = Some(self.whole(name, cell)?);
                Some(Unit::Hour)
            } else {
                let unit = named.or(next).ok_or_else(no_time)?;
                parts.add(unit, named.is_some(), cell).ok_or_else(no_time)?;
                unit.next()
            };
        }
        parts.day().and_then(|day| day.checked_add(parts.since_midnight)).ok_or_else(no_time)
    }

    /// What the cells of a time say of its clock.
    pub fn written(&self, cells: &[TimeCell<'_>]) -> Written {
        let is_unix = self.format.as_ref().is_some_and(|format| format.text.contains("%s"));
        match cells {
            [TimeCell::Number(number)]
                if self.format.is_none() && !(self.may_be_day && packed_day(*number).is_some()) =>
            {
                Written::Number
            }
            _ if is_unix => Written::Zoned,
            [.., TimeCell::Text(text)] => {
                dates::stated_offset(text).map_or(Written::Local, |offset| Written::Offset((offset / MINUTE) as i16))
            }
            _ => Written::Local,
        }
    }

    #[inline]
    fn whole(&self, name: &str, cell: TimeCell<'_>) -> Result<Millis, Fault> {
        match (cell, &self.format) {
            (TimeCell::Instant(time), _) => Ok(time),
            (TimeCell::Number(number), None) => time_from_number(number, self.may_be_day),
            (TimeCell::Text(text), None) => time_from_text(name, text, self.order),
            (TimeCell::Span(_), _) => Err(Cause::Value.fault(format!("{} holds no date", quoted(name)))),
            (_, Some(format)) => {
                let text = cell.text();
                format.parse(&text).or_else(|| format.parse_iso(&text)).ok_or_else(|| {
                    let (text, name, format) = (quoted(&text), quoted(name), quoted(&format.text));
                    Cause::Value.fault(format!("the time {text} in {name} does not fit {TIME_FORMAT} {format}"))
                })
            }
        }
    }
}

fn time_of_day(cell: TimeCell<'_>, unit: Option<Unit>) -> Option<Millis> {
    match cell {
        TimeCell::Span(span) => Some(span),
        // Only text keeps the zeros that tell 0015 from 15 o'clock.
        TimeCell::Text(text)
            if unit == Some(Unit::Hour) && text.len() == 4 && text.bytes().all(|byte| byte.is_ascii_digit()) =>
        {
            dates::time_of_day(&format!("{}:{}", &text[..2], &text[2..]))
        }
        // Before the hour is due, 01.02.24 is a date.
        TimeCell::Text(text) if text.contains(':') || unit == Some(Unit::Hour) => dates::time_of_day(text.trim()),
        _ => None,
    }
}

fn is_date(cell: TimeCell<'_>) -> bool {
    match (cell, cell.number()) {
        (_, Some(number)) => number >= LEAST_WHOLE_DATE,
        (TimeCell::Text(text), None) => dates::month_named(text.trim()).is_none(),
        _ => true,
    }
}

impl Parts {
    fn add(&mut self, unit: Unit, is_named: bool, cell: TimeCell<'_>) -> Option<()> {
        let number = match (cell, unit) {
            (TimeCell::Text(text), Unit::Month) => cell.number().or(dates::month_named(text.trim()).map(f64::from))?,
            _ => cell.number()?,
        };
        let (length, most) = match unit {
            // Meters number their hours from 1 to 24.
            Unit::Hour => (HOUR, 24.0),
            Unit::Minute => (MINUTE, 60.0),
            Unit::Second => (SECOND, 61.0),
            _ => {
                let least = if unit == Unit::Year && !is_named { 1000.0 } else { 0.0 };
                let is_count = number.fract() == 0.0 && (least..10_000.0).contains(&number);
                return (is_count && self.counts[unit as usize].replace(number as u32).is_none()).then_some(());
            }
        };
        let span = (0.0..=most).contains(&number).then(|| (number * length as f64).round() as Millis)?;
        self.since_midnight = self.since_midnight.saturating_add(span);
        Some(())
    }

    fn day(&self) -> Option<Millis> {
        if self.date.is_some() {
            return self.date.filter(|_| self.counts.iter().all(Option::is_none));
        }
        let [year, quarter, month, week, of_year, day, ..] = self.counts;
        let year = dates::full_year(year?) as i32;
        let date = match (quarter, month, week, of_year, day) {
            (_, Some(month), None, None, day) => NaiveDate::from_ymd_opt(year, month, day.unwrap_or(1)),
            (Some(quarter @ 1..=4), None, None, None, None) => NaiveDate::from_ymd_opt(year, 3 * quarter - 2, 1),
            (None, None, Some(week @ 1..=53), None, None) => {
                let first = NaiveDate::from_isoywd_opt(year, 1, Weekday::Mon)?;
                return Some(start_of(first) + 7 * DAY * Millis::from(week - 1));
            }
            (None, None, None, Some(day), None) | (None, None, None, None, Some(day)) => {
                NaiveDate::from_yo_opt(year, day)
            }
            _ => None,
        };
        date.map(start_of)
    }
}

/// A time that is given as one text, as a cell of the column `name` would be read.
pub fn read_time(name: &str, text: &str, format: Option<&str>) -> Result<Millis, Fault> {
    TimeReader::new([name].into_iter(), format, None).read(&[TimeCell::Text(text)])
}
