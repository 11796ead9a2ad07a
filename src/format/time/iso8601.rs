//! ISO 8601 dates and times. This runs for every row, so it reads each byte once and allocates nothing.

use std::ops::RangeInclusive;

use chrono::{NaiveDate, Weekday};

use crate::rows::Millis;

pub const SECOND: Millis = 1000;
pub const MINUTE: Millis = 60 * SECOND;
pub const HOUR: Millis = 60 * MINUTE;
pub const DAY: Millis = 24 * HOUR;

/// Four or seven bare digits are a date only in these years. More would take `0930` or a serial number for one.
const LIKELY_YEARS: RangeInclusive<i32> = 1800..=2199;
/// Further digits of a fraction are far below a millisecond.
const FRACTION_DIGITS: usize = 9;

/// The first instant that `text` stands for, in UTC unless it has an offset.
pub fn parse(text: &str) -> Option<Millis> {
    let mut rest = Rest(text.as_bytes());
    let day = start_of(rest.date()?);
    let (separator, after) = match rest.0 {
        [] => return Some(day),
        [separator @ (b'T' | b't' | b' '), after @ ..] => (*separator, after),
        _ => return None,
    };
    rest.0 = after;
    let time = rest.time(separator != b' ')?;
    Some(day + time - rest.offset()?)
}

pub fn start_of(day: NaiveDate) -> Millis {
    day.and_time(chrono::NaiveTime::MIN).and_utc().timestamp_millis()
}

/// What has not been read yet.
struct Rest<'a>(&'a [u8]);

impl Rest<'_> {
    fn take(&mut self, start: &str) -> bool {
        self.0.strip_prefix(start.as_bytes()).map(|after| self.0 = after).is_some()
    }

    fn digits_ahead(&self) -> usize {
        self.0.iter().take_while(|byte| byte.is_ascii_digit()).count()
    }

    /// A number of exactly this many digits, which are at most nine.
    fn number(&mut self, digits: usize) -> Option<u32> {
        let (number, after) = self.0.split_at_checked(digits)?;
        self.0 = after;
        number.iter().try_fold(0, |sum, byte| Some(10 * sum + char::from(*byte).to_digit(10)?))
    }

    fn sign(&mut self) -> Option<i32> {
        if self.take("+") { Some(1) } else { (self.take("-") || self.take("\u{2212}")).then_some(-1) }
    }

    /// A calendar, week or ordinal date. One that stops short of the day must end the text.
    fn date(&mut self) -> Option<NaiveDate> {
        let year = self.year()?;
        let is_extended = self.take("-");
        if self.take("W") {
            return self.week_date(year, is_extended);
        }
        let is_likely = LIKELY_YEARS.contains(&year);
        match (self.digits_ahead(), is_extended) {
            (2, true) => {
                let month = self.number(2)?;
                let day = if self.take("-") { self.number(2)? } else { self.0.is_empty().then_some(1)? };
                NaiveDate::from_ymd_opt(year, month, day)
            }
            (4, false) => NaiveDate::from_ymd_opt(year, self.number(2)?, self.number(2)?),
            (3, _) if is_extended || is_likely => NaiveDate::from_yo_opt(year, self.number(3)?),
            (0, false) if is_likely && self.0.is_empty() => NaiveDate::from_yo_opt(year, 1),
            _ => None,
        }
    }

    /// Four digits or, after a sign and before a hyphen, up to six.
    fn year(&mut self) -> Option<i32> {
        let Some(sign) = self.sign() else { return Some(self.number(4)? as i32) };
        let digits = self.digits_ahead();
        if !(4..=6).contains(&digits) || self.0.get(digits) != Some(&b'-') {
            return None;
        }
        Some(sign * self.number(digits)? as i32)
    }

    fn week_date(&mut self, year: i32, is_extended: bool) -> Option<NaiveDate> {
        let week = self.number(2)?;
        if self.0.is_empty() {
            return NaiveDate::from_isoywd_opt(year, week, Weekday::Mon);
        }
        if self.take("-") != is_extended {
            return None;
        }
        let days_after_monday = self.number(1)?.checked_sub(1)?;
        NaiveDate::from_isoywd_opt(year, week, Weekday::try_from(days_after_monday as u8).ok()?)
    }

    /// The time since midnight. A leap second counts as the second after it, as in Unix time.
    fn time(&mut self, follows_t: bool) -> Option<Millis> {
        let hours = self.number(2)?;
        let mut time = HOUR * Millis::from(hours);
        let mut last_unit = HOUR;
        let is_extended = self.0.starts_with(b":");
        for (unit, most) in [(MINUTE, 59), (SECOND, 60)] {
            let goes_on = if is_extended { self.take(":") } else { self.digits_ahead() > 0 };
            if !goes_on {
                break;
            }
            time += unit * Millis::from(self.number(2).filter(|&count| count <= most)?);
            last_unit = unit;
        }
        if self.take(".") || self.take(",") {
            // After a space, 12.30 is more likely half past twelve than a fraction of an hour.
            if last_unit != SECOND && !follows_t {
                return None;
            }
            time += self.fraction_of(last_unit)?;
        }
        (hours < 24 || time == DAY).then_some(time)
    }

    fn fraction_of(&mut self, unit: Millis) -> Option<Millis> {
        let digits = self.digits_ahead();
        let used = digits.min(FRACTION_DIGITS);
        let fraction = Millis::from(self.number(used)?);
        self.0 = &self.0[digits - used..];
        (digits > 0).then(|| unit * fraction / 10i64.pow(used as u32))
    }

    /// How far the time is ahead of UTC. It must end the text.
    fn offset(&mut self) -> Option<Millis> {
        self.0 = self.0.trim_ascii_start();
        if self.0.is_empty() {
            return Some(0);
        }
        let mut offset = 0;
        if !(self.take("Z") || self.take("z") || self.take("UTC")) {
            let sign = Millis::from(self.sign()?);
            let hours = self.number(2).filter(|&hours| hours < 24)?;
            let has_minutes = self.take(":") || self.digits_ahead() > 0;
            let minutes = if has_minutes { self.number(2).filter(|&minutes| minutes < 60)? } else { 0 };
            offset = sign * (HOUR * Millis::from(hours) + MINUTE * Millis::from(minutes));
        }
        // Java and JavaScript add the zone's name, which the offset makes needless.
        matches!(self.0, [] | [b'[', .., b']']).then_some(offset)
    }
}

#[cfg(test)]
mod tests {
    use chrono::{DateTime, FixedOffset};
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn each_form_means_its_first_instant() {
        for (text, meant) in [
            ("2024", "2024-01-01T00:00:00Z"),
            ("2024-05", "2024-05-01T00:00:00Z"),
            ("2024-W01", "2024-01-01T00:00:00Z"),
            ("2020W537", "2021-01-03T00:00:00Z"),
            ("2024366", "2024-12-31T00:00:00Z"),
            ("+002024-05-01T12Z", "2024-05-01T12:00:00Z"),
            ("2024-05-01T12,5", "2024-05-01T12:30:00Z"),
            ("2024-05-01T12:30.25+02", "2024-05-01T10:30:15Z"),
            ("2024-05-01 12:30", "2024-05-01T12:30:00Z"),
            ("2024-05-01t12:30:00,123999999999999z", "2024-05-01T12:30:00.123Z"),
            ("2024-05-01 12:30:00 UTC", "2024-05-01T12:30:00Z"),
            ("2024-05-01 12:30:00 \u{2212}0330", "2024-05-01T16:00:00Z"),
            ("2024-05-01T12:30+02:00[Europe/Oslo]", "2024-05-01T10:30:00Z"),
            ("2024-12-31T24:00", "2025-01-01T00:00:00Z"),
            ("2024-12-31T24:00:00.000Z", "2025-01-01T00:00:00Z"),
            ("2016-12-31T23:59:60.5Z", "2017-01-01T00:00:00.5Z"),
            ("2017-01-01T05:29:60+05:30", "2017-01-01T00:00:00Z"),
        ] {
            assert_eq!(parse(text), Some(DateTime::parse_from_rfc3339(meant).unwrap().timestamp_millis()), "{text}");
        }
    }

    #[test]
    fn what_is_impossible_or_ambiguous_is_no_time() {
        let dates = "|0930|202405|1234001|1714521600|2024-|2024-5-1|2023-02-29|2023-366|2024-W53|2024-W01-8|2024-W011|\
                     2024-05T12|2024-W01T12|01/02/2024|12:30|-2024";
        let times = "T|T1|T25|T24:01|T24:00:00.5|T12:60|T12:00:61|T12:|T12:3000|T12:30:00.| 12.30|T12+2|T12+24|\
                     T12+02:|T12Zx| 01:00 PM|T12:30[Europe/Oslo]|T12:30 CET";
        for text in dates.split('|').map(String::from).chain(times.split('|').map(|time| format!("2024-05-01{time}"))) {
            assert_eq!(parse(&text), None, "{text}");
        }
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(500))]
        #[test]
        fn an_instant_reads_back_from_every_full_form(time in -5_000_000_000_000..7_000_000_000_000i64, minutes in -840..840) {
            let local = DateTime::from_timestamp_millis(time).unwrap().with_timezone(&FixedOffset::east_opt(60 * minutes).unwrap());
            for date in ["%Y-%m-%d", "%Y%m%d", "%G-W%V-%u", "%GW%V%u", "%Y-%j", "%Y%j"] {
                for clock in ["T%H:%M:%S%.3f%:z", "T%H%M%S,%6f%z", " %H:%M:%S%.9f %z"] {
                    let text = local.format(&format!("{date}{clock}")).to_string();
                    prop_assert_eq!(parse(&text), Some(time), "{}", text);
                }
            }
        }

        #[test]
        fn no_text_panics(text in "[-+]?[0-9]{4,8}[-W0-9]{0,6}[T ][-+:.,Z0-9é]{0,24}") {
            parse(&text);
        }
    }
}
