//! The days of an iCalendar file's events (RFC 5545), with the yearly rules that calendars of holidays use.

use jiff::civil::{Date, Weekday};

use super::holidays::Holiday;
use super::wall::{DAY, start_of};
use crate::rows::quoted;

/// A rule with no end is followed up to here.
const LAST_YEAR: i16 = 2150;
/// A longer event is no holiday, and would make a great many days.
const MOST_DAYS: i64 = 366;
const MOST_HOLIDAYS: usize = 1_000_000;

/// A refusal names the line on which its event starts.
pub fn read_icalendar(text: &str) -> Result<Vec<Holiday>, String> {
    // A line that starts with a blank goes on from the one before.
    let mut lines: Vec<(usize, String)> = Vec::new();
    for (line, number) in text.lines().zip(1..) {
        match (line.strip_prefix([' ', '\t']), lines.last_mut()) {
            (Some(rest), Some((_, last))) => *last += rest,
            _ => lines.push((number, line.to_owned())),
        }
    }
    let mut holidays = Vec::new();
    let is = |line: &(usize, String), text: &str| line.1.trim().eq_ignore_ascii_case(text);
    for part in lines.split(|line| is(line, "END:VEVENT")) {
        let Some(start) = part.iter().position(|line| is(line, "BEGIN:VEVENT")) else { continue };
        let event = Event(&part[start..]);
        event.add_to(&mut holidays).map_err(|cause| format!("the event on line {}: {cause}", part[start].0))?;
    }
    Ok(holidays)
}

struct Event<'a>(&'a [(usize, String)]);

/// The day of `20241225` or `20241225T000000Z`.
fn date(text: &str) -> Result<Date, String> {
    let day = text.get(..8).and_then(|digits| Date::strptime("%Y%m%d", digits).ok());
    day.ok_or_else(|| format!("{} is no date", quoted(text)))
}

impl Event<'_> {
    /// The values of a property, without its parameters.
    fn all(&self, name: &str) -> impl Iterator<Item = &str> {
        self.0.iter().filter_map(move |(_, line)| {
            let own = &line[..line.find([';', ':'])?];
            // A parameter may hold a colon, but only a summary's value can.
            let (_, value) = if name == "SUMMARY" { line.split_once(':') } else { line.rsplit_once(':') }?;
            own.eq_ignore_ascii_case(name).then(|| value.trim())
        })
    }

    fn dates(&self, name: &str) -> Result<Vec<Date>, String> {
        self.all(name).flat_map(|list| list.split(',')).map(date).collect()
    }

    fn add_to(&self, holidays: &mut Vec<Holiday>) -> Result<(), String> {
        if self.all("STATUS").any(|status| status.eq_ignore_ascii_case("CANCELLED")) {
            return Ok(());
        }
        let first = date(self.all("DTSTART").next().ok_or("it has no DTSTART")?)?;
        let day_of = |date: Date| start_of(date) / DAY;
        let length = match (self.all("DTEND").next(), self.all("DURATION").next()) {
            // The end is not part of the event, unless it is a time after midnight.
            (Some(end), _) => {
                day_of(date(end)?) - day_of(first) + i64::from(end[8..].contains(|digit| ('1'..='9').contains(&digit)))
            }
            (_, Some(span)) => {
                let count = |unit: char| span.strip_prefix('P')?.split_once(unit)?.0.parse::<i32>().ok().map(i64::from);
                count('D').or(count('W').map(|weeks| 7 * weeks)).unwrap_or(1)
            }
            _ => 1,
        };
        let mut starts = self.all("RRULE").next().map_or(Ok(vec![first]), |rule| yearly(rule, first))?;
        starts.extend(self.dates("RDATE")?);
        let excepted = self.dates("EXDATE")?;
        let name = self.all("SUMMARY").next().unwrap_or_default().replace("\\,", ",").replace("\\;", ";");
        for start in starts.into_iter().filter(|start| !excepted.contains(start)) {
            if length > MOST_DAYS || holidays.len() > MOST_HOLIDAYS {
                return Err("it has too many days".into());
            }
            let days = day_of(start)..day_of(start) + length.max(1);
            holidays.extend(days.map(|day| Holiday { day, name: name.clone(), region: Vec::new() }));
        }
        Ok(())
    }
}

/// The days of a rule such as `FREQ=YEARLY;BYMONTH=11;BYDAY=4TH`.
fn yearly(rule: &str, first: Date) -> Result<Vec<Date>, String> {
    let unread = || format!("the rule {} is not one day of each year; list the days instead", quoted(rule));
    let (mut month, mut day, mut weekday) = (None, first.day(), None);
    let (mut interval, mut count, mut last) = (1, usize::MAX, Date::MAX);
    for part in rule.to_ascii_uppercase().split(';').filter(|part| !part.is_empty()) {
        match part.split_once('=').ok_or_else(unread)? {
            ("FREQ", "YEARLY") | ("WKST", _) => {}
            ("BYMONTH", number) => month = Some(number.parse().map_err(|_| unread())?),
            ("BYMONTHDAY", number) => day = number.parse().ok().filter(|&day| day > 0).ok_or_else(unread)?,
            ("BYDAY", text) => weekday = Some(nth_weekday(text).ok_or_else(unread)?),
            ("INTERVAL", number) => interval = number.parse().ok().filter(|&years| years > 0).ok_or_else(unread)?,
            ("COUNT", number) => count = number.parse().map_err(|_| unread())?,
            ("UNTIL", text) => last = date(text)?,
            _ => return Err(unread()),
        }
    }
    // With no month, the weekday would be counted through the year.
    let month = month.or(weekday.is_none().then_some(first.month())).ok_or_else(unread)?;
    let in_year = |year: i16| match weekday {
        Some((nth, weekday)) => {
            Date::new(year, month, 1).and_then(|start| start.nth_weekday_of_month(nth, weekday)).ok()
        }
        None => Date::new(year, month, day).ok(),
    };
    let days = (first.year()..=LAST_YEAR).step_by(interval).filter_map(in_year);
    Ok(days.filter(|day| (first..=last).contains(day)).take(count).collect())
}

fn nth_weekday(text: &str) -> Option<(i8, Weekday)> {
    let (nth, name) = text.split_at_checked(text.len().checked_sub(2)?)?;
    let day = ["MO", "TU", "WE", "TH", "FR", "SA", "SU"].iter().position(|day| *day == name)?;
    Some((nth.parse().ok()?, Weekday::from_monday_zero_offset(day as i8).ok()?))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::features::calendar::wall::date_of;

    fn days(event: &str) -> Result<Vec<String>, String> {
        let text = format!("BEGIN:VCALENDAR\nBEGIN:VEVENT\n{event}\nEND:VEVENT\nEND:VCALENDAR\n").replace('\n', "\r\n");
        Ok(read_icalendar(&text)?
            .iter()
            .map(|holiday| format!("{} {}", date_of(holiday.day * DAY), holiday.name))
            .collect())
    }

    #[test]
    fn events_give_their_days() {
        let christmas = "DTSTART;VALUE=DATE:20241225\nDTEND;VALUE=DATE:20241227\nSUMMARY:Christ\n mas\\, both days";
        assert_eq!(days(christmas).unwrap(), ["2024-12-25 Christmas, both days", "2024-12-26 Christmas, both days"]);
        let thanks =
            "DTSTART:20231123T090000\nRRULE:FREQ=YEARLY;BYMONTH=11;BYDAY=4TH;COUNT=3\nEXDATE:20241128\nSUMMARY:T";
        assert_eq!(days(thanks).unwrap(), ["2023-11-23 T", "2025-11-27 T"]);
    }

    #[test]
    fn what_cannot_be_read_is_refused_by_its_line() {
        for event in
            ["SUMMARY:x", "DTSTART:2024é", "DTSTART:20240101\nRRULE:FREQ=WEEKLY", "DTSTART:20240101\nDTEND:20990101"]
        {
            assert!(days(event).unwrap_err().starts_with("the event on line 2: "), "{event}");
        }
    }
}
