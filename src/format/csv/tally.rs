//! The first pass: what the cells of each column look like.

use super::cell::{self, Look, Mark};
use super::header::Header;
use super::records::Records;
use crate::format::dates::{self, OrderTally};
use crate::rows::{Dictionary, Feature};

/// Counts of one column's cells that are not null. Those in pairs go by [`Mark`].
#[derive(Clone, Default)]
pub struct Tally {
    pub wholes: u64,
    pub longs: u64,
    pub codes: u64,
    pub only: [u64; 2],
    pub same: u64,
    pub either: [u64; 2],
    pub flags: u64,
    pub placeholders: u64,
    pub days: u64,
    pub words: u64,
    /// How many of the words are a number and a unit.
    pub with_units: u64,
    pub order: OrderTally,
    /// Whether the model that scores the rows has one of the cells as a category.
    pub has_known_text: bool,
}

impl Tally {
    #[inline]
    fn add(&mut self, cell: &str) {
        match cell::look(cell) {
            Look::Whole => self.wholes += 1,
            Look::Long => self.longs += 1,
            Look::Code => self.codes += 1,
            Look::Only(mark) => self.only[mark as usize] += 1,
            Look::Same => self.same += 1,
            Look::Either(mark) => self.either[mark as usize] += 1,
            Look::NoNumber => self.add_text(cell),
        }
    }

    fn add_text(&mut self, cell: &str) {
        if cell::is_null(cell) {
            return;
        }
        if let Some(readings) = dates::day_readings(cell) {
            self.days += 1;
            self.order.add(&readings);
        } else if cell::flag(cell).is_some() {
            self.flags += 1;
        } else if cell::is_placeholder(cell) {
            self.placeholders += 1;
        } else {
            self.words += 1;
            self.with_units += u64::from(cell.as_bytes()[0].is_ascii_digit() && cell::has_unit(cell));
        }
    }

    pub fn merge(&mut self, other: &Self) {
        self.wholes += other.wholes;
        self.longs += other.longs;
        self.codes += other.codes;
        self.same += other.same;
        for mark in [Mark::Point, Mark::Comma] {
            self.only[mark as usize] += other.only[mark as usize];
            self.either[mark as usize] += other.either[mark as usize];
        }
        self.flags += other.flags;
        self.placeholders += other.placeholders;
        self.days += other.days;
        self.words += other.words;
        self.with_units += other.with_units;
        self.order.merge(&other.order);
        self.has_known_text |= other.has_known_text;
    }

    pub fn numbers(&self) -> u64 {
        self.wholes + self.longs + self.codes + self.fractions()
    }

    /// The numbers that are more than bare digits.
    pub fn fractions(&self) -> u64 {
        self.same + self.only.iter().chain(&self.either).sum::<u64>()
    }
}

/// Tallies the rows among `records`. `known` holds the features of the model that will score them.
pub fn tally(
    mut records: Records<'_>,
    header: &Header<'_>,
    names: &[String],
    known: Option<&Dictionary>,
) -> Vec<Tally> {
    let mut tallies = vec![Tally::default(); names.len()];
    let has_categories = |at: &usize| known.is_some_and(|known| known.has_categories_of(&names[*at]));
    let mut unproven: Vec<usize> = (0..names.len()).filter(has_categories).collect();
    let mut fields = Vec::new();
    while let Some(record) = records.read(&mut fields) {
        if header.is_row(&record, &fields) != Ok(true) {
            continue;
        }
        for (tally, cell) in tallies.iter_mut().zip(&fields) {
            tally.add(cell);
        }
        unproven.retain(|&at| {
            let category = format!("{}={}", names[at], fields[at]);
            tallies[at].has_known_text = known.is_some_and(|known| known.column(Feature::Name(&category)).is_some());
            !tallies[at].has_known_text
        });
    }
    tallies
}
