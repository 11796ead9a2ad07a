//! Dates and times of day as people and spreadsheets spell them, and whether the day or the month comes first.

use std::sync::Arc;
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};

use chrono::NaiveDate;

use super::iso8601::{self, HOUR, MINUTE, SECOND, start_of};
use crate::rows::Millis;

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
const WEEKDAYS: [&str; 7] = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];
/// A year of two digits is in the 1900s from this one on, as in POSIX.
const FIRST_SHORT_YEAR: u32 = 69;

#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Order {
    DayFirst,
    MonthFirst,
}

/// What a text means under each [`Order`]. At least one of them is a time.
pub struct Readings {
    by_order: [Option<Millis>; 2],
    /// Whether it names a day, and not just a month or a quarter.
    is_day: bool,
    /// The first and last numbers of a date such as `24/01/31`, which may also start with its year.
    short_ends: Option<(u32, u32)>,
}

impl Readings {
    fn certain(time: Millis, is_day: bool) -> Self {
        Self { by_order: [Some(time); 2], is_day, short_ends: None }
    }

    pub fn under(&self, order: Order) -> Option<Millis> {
        self.by_order[order as usize]
    }

    /// The time, if the text alone decides it.
    pub fn alone(&self) -> Option<Millis> {
        match self.by_order {
            _ if self.short_ends.is_some() => None,
            [Some(a), Some(b)] if a != b => None,
            [a, b] => a.or(b),
        }
    }
}

pub fn readings(text: &str) -> Option<Readings> {
    match iso8601::parse(text) {
        Some(time) => Some(Readings::certain(time, text.len() >= "2024-05-01".len())),
        None => Rest(text).date_and_time(),
    }
}

/// The readings of a text that is plainly a day, with or without a time of day.
pub fn day_readings(text: &str) -> Option<Readings> {
    let may_be_day = text.len() >= "1/2/24".len() && text.bytes().any(|byte| byte.is_ascii_digit());
    may_be_day.then(|| readings(text))?.filter(|readings| readings.is_day)
}

pub fn is_day(text: &str) -> bool {
    day_readings(text).is_some()
}

/// The time since midnight UTC of `9:30`, `9:30:15.5 PM` or `9 am`, with any offset.
pub fn time_of_day(text: &str) -> Option<Millis> {
    let mut rest = Rest(text);
    let time = rest.clock()? - rest.zone()?;
    rest.0.is_empty().then_some(time)
}

/// How far a time that has been read says that it is ahead of UTC, if it does.
pub fn stated_offset(text: &str) -> Option<Millis> {
    // Before the time of day, a hyphen is part of the date.
    let starts_clock = |pair: &[u8]| matches!(pair, [b'0'..=b'9', b':'] | [b'T' | b't', b'0'..=b'9']);
    let clock = text.get(text.as_bytes().windows(2).position(starts_clock)?..)?;
    let zone = clock[clock.find(['+', '-', '\u{2212}', 'Z', 'z', 'U', 'G'])?..].replace('\u{2212}', "-");
    Rest(&zone).zone()
}

/// From 1, for an English name or three or more of its first letters.
pub fn month_named(word: &str) -> Option<u32> {
    MONTHS.iter().position(|month| is_short_for(word, month)).map(|at| at as u32 + 1)
}

fn is_short_for(word: &str, name: &str) -> bool {
    word.len() >= 3 && name.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word))
}

pub fn full_year(year: u32) -> u32 {
    match year {
        ..FIRST_SHORT_YEAR => 2000 + year,
        FIRST_SHORT_YEAR..100 => 1900 + year,
        _ => year,
    }
}

#[derive(Clone, Copy)]
enum Item {
    /// Its value, and how many digits it has.
    Number(u32, usize),
    Month(u32),
    Quarter(u32),
}

/// What has not been read yet.
#[derive(Clone, Copy)]
struct Rest<'a>(&'a str);

impl<'a> Rest<'a> {
    fn take_while(&mut self, is_taken: impl Fn(&u8) -> bool) -> &'a str {
        let (taken, rest) = self.0.split_at(self.0.bytes().take_while(is_taken).count());
        self.0 = rest;
        taken
    }

    /// Takes the first of these that comes next, in any letter case.
    fn take(&mut self, words: &[&str]) -> bool {
        let comes = |word: &&&str| self.0.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word));
        words.iter().find(comes).map(|word| self.0 = &self.0[word.len()..]).is_some()
    }

    fn skip(&mut self, signs: &[char]) {
        self.0 = self.0.trim_start_matches(signs);
    }

    fn number(&mut self, most_digits: usize) -> Option<(u32, usize)> {
        let digits = self.take_while(u8::is_ascii_digit);
        Some((digits.parse().ok().filter(|_| digits.len() <= most_digits)?, digits.len()))
    }

    fn item(&mut self) -> Option<Item> {
        let item = match self.take_while(u8::is_ascii_alphabetic) {
            "" => {
                let (number, digits) = self.number(4)?;
                if self.0.starts_with(char::is_alphabetic) {
                    self.take(&["st", "nd", "rd", "th"]);
                }
                Item::Number(number, digits)
            }
            "Q" | "q" => Item::Quarter(self.number(1)?.0),
            word => Item::Month(month_named(word)?),
        };
        self.skip(&[' ', ',', '.', '/', '-', '年', '月', '日']);
        Some(item)
    }

    fn date_and_time(mut self) -> Option<Readings> {
        use Item::*;
        let is_dotted = self.0.contains('.');
        let mut after_weekday = self;
        let word = after_weekday.take_while(u8::is_ascii_alphabetic);
        if WEEKDAYS.iter().any(|weekday| is_short_for(word, weekday)) {
            self = after_weekday;
            self.skip(&[' ', ',', '.']);
        }
        let day = |year, month, day| NaiveDate::from_ymd_opt(full_year(year) as i32, month, day).map(start_of);
        let first = self.item()?;
        let second = self.item()?;
        if self.0.is_empty() {
            let start = match (first, second) {
                (Number(year, 4), Month(month) | Number(month, ..=2)) => day(year, month, 1),
                (Month(month) | Number(month, ..=2), Number(year, 4)) => day(year, month, 1),
                (Number(year, 4), Quarter(at @ 1..=4)) | (Quarter(at @ 1..=4), Number(year, 4)) => {
                    day(year, 3 * at - 2, 1)
                }
                _ => None,
            };
            return Some(Readings::certain(start?, false));
        }
        let (third, time) = self.last_item_and_time(first)?;
        let certain = |start: Option<Millis>| Some(Readings::certain(start? + time, true));
        match (first, second, third) {
            (Number(year @ 1000.., 4), Number(month, ..=2) | Month(month), Number(of_month, ..=2))
            | (Number(of_month, ..=2), Month(month), Number(year, 2 | 4))
            | (Month(month), Number(of_month, ..=2), Number(year, 2 | 4)) => certain(day(year, month, of_month)),
            (Number(a, a_digits @ ..=2), Number(b, b_digits @ ..=2), Number(year, digits @ (2 | 4))) => {
                let is_short = [a_digits, b_digits, digits] == [2; 3];
                // Such as the version 1.2.10.
                if is_dotted && digits == 2 && !is_short && time == 0 {
                    return None;
                }
                let by_order = [day(year, b, a), day(year, a, b)].map(|start| Some(start? + time));
                let short_ends = (is_short && day(a, b, year).is_some()).then_some((a, year));
                by_order.iter().any(Option::is_some).then_some(Readings { by_order, is_day: true, short_ends })
            }
            _ => None,
        }
    }

    /// Reads to the end. C's `ctime` puts the year after the time of day.
    fn last_item_and_time(mut self, first: Item) -> Option<(Item, Millis)> {
        let mut ahead = self;
        if let Item::Month(_) = first
            && let Some(clock) = ahead.clock()
        {
            let time = clock - ahead.zone()?;
            ahead.skip(&[' ']);
            return Some((ahead.item()?, time)).filter(|_| ahead.0.is_empty());
        }
        let last = self.item()?;
        if self.0.is_empty() {
            return Some((last, 0));
        }
        self.take(&["T", ":", "at "]);
        Some((last, time_of_day(self.0)?))
    }

    fn clock(&mut self) -> Option<Millis> {
        let (mut hours, _) = self.number(2)?;
        let mut time = 0;
        let sign = if self.0.starts_with('.') { "." } else { ":" };
        let mut parts = 0;
        for (unit, most) in [(MINUTE, 59), (SECOND, 60)] {
            if self.take(&[sign]) {
                let (count, _) = self.number(2).filter(|&(count, digits)| digits == 2 && count <= most)?;
                time += unit * Millis::from(count);
                parts += 1;
            }
        }
        if parts == 2 && self.take(&[".", ","]) {
            let digits = self.take_while(u8::is_ascii_digit).bytes();
            time += digits.zip([100, 10, 1]).map(|(digit, unit)| unit * Millis::from(digit - b'0')).sum::<Millis>();
        }
        self.skip(&[' ', '\u{a0}', '\u{202f}']);
        let is_afternoon = self.take(&["pm", "p.m."]);
        if is_afternoon || self.take(&["am", "a.m."]) {
            hours = (hours <= 12).then_some(hours % 12 + 12 * u32::from(is_afternoon))?;
        } else if parts == 0 || (parts == 1 && sign == ".") {
            // 12.30 may as well be a fraction.
            return None;
        }
        (hours < 24 || (hours == 24 && time == 0)).then(|| time + HOUR * Millis::from(hours))
    }

    /// How far the time is ahead of UTC. Names such as CST mean several zones, and are not read.
    fn zone(&mut self) -> Option<Millis> {
        self.skip(&[' ']);
        self.take(&["UTC", "GMT", "Z"]);
        let is_behind = self.take(&["-"]);
        if !is_behind && !self.take(&["+"]) {
            return Some(0);
        }
        let (hours, minutes) = match self.number(4)? {
            (both, 3..) => (both / 100, both % 100),
            (hours, _) if self.take(&[":"]) => (hours, self.number(2)?.0),
            (hours, _) => (hours, 0),
        };
        let offset = HOUR * Millis::from(hours) + MINUTE * Millis::from(minutes);
        (hours < 24 && minutes < 60).then_some(if is_behind { -offset } else { offset })
    }
}

/// What the dates of one column say of their order.
#[derive(Clone, Default)]
pub struct OrderTally {
    /// How many can be read in only that [`Order`], and how many differ between the two.
    only: [u64; 2],
    differing: u64,
    /// As sets of bits, the first and last numbers of the dates that may start with their year.
    firsts: u128,
    lasts: u128,
    has_year_last: bool,
}

#[derive(Clone, Copy, Debug)]
pub enum Doubt {
    Undecided,
    Mixed,
    YearFirst,
}

impl OrderTally {
    pub fn add(&mut self, readings: &Readings) {
        match readings.by_order {
            [Some(a), Some(b)] => self.differing += u64::from(a != b),
            [day_first, _] => self.only[usize::from(day_first.is_none())] += 1,
        }
        match readings.short_ends {
            Some((first, last)) => {
                self.firsts |= 1 << first;
                self.lasts |= 1 << last;
            }
            None => self.has_year_last = true,
        }
    }

    pub fn merge(&mut self, other: &Self) {
        self.only[0] += other.only[0];
        self.only[1] += other.only[1];
        self.differing += other.differing;
        self.firsts |= other.firsts;
        self.lasts |= other.lasts;
        self.has_year_last |= other.has_year_last;
    }

    /// Whether any of the dates depends on the order.
    pub fn matters(&self) -> bool {
        self.only != [0, 0] || self.differing > 0 || self.firsts != 0
    }

    /// The order that a value decides, or else `usual`. `None` if it makes no difference.
    pub fn settle(&self, usual: Option<Order>) -> Result<Option<Order>, Doubt> {
        // A year changes less often than a day.
        if !self.has_year_last && self.lasts.count_ones() >= self.firsts.count_ones() && usual.is_none() {
            return Err(Doubt::YearFirst);
        }
        match self.only.map(|count| count > 0) {
            [true, true] => Err(Doubt::Mixed),
            [true, false] => Ok(Some(Order::DayFirst)),
            [false, true] => Ok(Some(Order::MonthFirst)),
            _ if !self.matters() => Ok(None),
            _ => usual.map(Some).ok_or(Doubt::Undecided),
        }
    }
}

/// The order that the inputs of training have shown. A clone shares it.
#[derive(Clone, Debug, Default)]
pub struct SeenOrder(Arc<AtomicU8>);

impl SeenOrder {
    pub fn note(&self, order: Order) {
        self.0.fetch_or(1 << order as u8, Relaxed);
    }

    /// `None` too if they have shown both.
    pub fn get(&self) -> Option<Order> {
        [Order::DayFirst, Order::MonthFirst].into_iter().find(|&order| self.0.load(Relaxed) == 1 << order as u8)
    }
}
