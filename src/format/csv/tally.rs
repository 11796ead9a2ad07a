//! What the cells of each column look like.

use super::cell::{self, Look, Mark};
use crate::format::time::dates::{self, OrderTally};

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
    /// Adds `count` cells with the same text.
    pub fn add(&mut self, cell: &str, count: u64) {
        match cell::look(cell) {
            Look::Whole => self.wholes += count,
            Look::Long => self.longs += count,
            Look::Code => self.codes += count,
            Look::Only(mark) => self.only[mark as usize] += count,
            Look::Same => self.same += count,
            Look::Either(mark) => self.either[mark as usize] += count,
            Look::NoNumber => self.add_text(cell, count),
        }
    }

    fn add_text(&mut self, cell: &str, count: u64) {
        if cell::is_null(cell) {
            return;
        }
        if let Some(readings) = dates::day_readings(cell) {
            self.days += count;
            self.order.add(&readings);
        } else if cell::flag(cell).is_some() {
            self.flags += count;
        } else if cell::is_placeholder(cell) {
            self.placeholders += count;
        } else {
            self.words += count;
            self.with_units += count * u64::from(cell.as_bytes()[0].is_ascii_digit() && cell::has_unit(cell));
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
