//! Holidays as two columns that are known in advance.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::frequency::{Frequency, Slot};
use super::wall::DAY;

/// The codes of the periods that hold no holiday. Those of the holidays' names follow.
const ORDINARY: f32 = 0.0;
const BEFORE: f32 = 1.0;
const AFTER: f32 = 2.0;
const FIRST_NAME: usize = 3;
/// Further names share a code. Each costs a term in every series' regression.
const MOST_NAMES: usize = 40;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Holiday {
    /// From the start of 1970.
    pub day: i64,
    pub name: String,
    /// It holds only for series that have these keys, by column and value.
    pub region: Vec<(String, String)>,
}

/// Numbers the holidays' names, the commonest first.
pub struct Marks<'a> {
    codes: BTreeMap<&'a str, usize>,
}

impl<'a> Marks<'a> {
    pub fn new(holidays: &'a [Holiday]) -> Self {
        let mut counts = BTreeMap::<&str, usize>::new();
        holidays.iter().for_each(|holiday| *counts.entry(&holiday.name).or_default() += 1);
        let mut names = Vec::from_iter(counts);
        names.sort_by_key(|&(_, count)| std::cmp::Reverse(count));
        Self { codes: names.iter().zip(0..).map(|(&(name, _), at)| (name, FIRST_NAME + MOST_NAMES.min(at))).collect() }
    }

    pub fn code_count(&self) -> usize {
        FIRST_NAME + self.codes.len().min(MOST_NAMES + 1)
    }

    /// Each holiday's code by its day.
    pub fn by_day(&self, holidays: impl Iterator<Item = &'a Holiday>) -> BTreeMap<i64, usize> {
        let mut days = BTreeMap::new();
        for holiday in holidays {
            let code = self.codes[holiday.name.as_str()];
            days.entry(holiday.day).and_modify(|other| *other = code.min(*other)).or_insert(code);
        }
        days
    }

    /// For each period, how many holidays it has, and which. The first lets a holiday that has never been seen
    /// count as the others do.
    pub fn columns(days: &BTreeMap<i64, usize>, frequency: Frequency, slots: std::ops::Range<Slot>) -> [Vec<f32>; 2] {
        let is_day = !matches!(frequency, Frequency::Months(_)) && frequency.millis() < 2.0 * DAY as f64;
        let mark = |slot: Slot| {
            let first = frequency.start(slot).div_euclid(DAY);
            let end = if is_day { first + 1 } else { frequency.start(slot + 1).div_euclid(DAY).max(first + 1) };
            let within = days.range(first..end);
            let code = match within.clone().map(|(_, &code)| code).min() {
                Some(code) => code as f32,
                None if days.range(end..2 * end - first).next().is_some() => BEFORE,
                None if days.range(2 * first - end..first).next().is_some() => AFTER,
                None => ORDINARY,
            };
            (within.count() as f32, code)
        };
        slots.map(mark).unzip::<_, _, Vec<_>, Vec<_>>().into()
    }
}
