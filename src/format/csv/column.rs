//! One column of one chunk, read before its type is known: as plain numbers, and as texts for all other cells.

use super::cell::Mark;
use super::decimal::{self, Decimal};
use super::distinct::{Distinct, Index};
use super::grid::Grid;
use super::kinds::Kind;
use super::tally::Tally;

/// A cell that is no plain number is this NaN, with the position of its text in the low half.
const TEXT: u64 = 0x7ff8 << 48;
/// The positions that stand for an empty cell, and for one that has yet to be read.
const EMPTY: u32 = u32::MAX;
const UNREAD: u32 = EMPTY - 1;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Reading {
    NumbersFirst,
    /// Keeps how every cell is spelled, and so suits any type.
    AllTexts,
}

#[derive(Default)]
pub struct Column {
    pub cells: Vec<f64>,
    pub texts: Distinct,
    counts: Counts,
}

/// Of a column's plain numbers.
#[derive(Clone, Copy, Default)]
struct Counts {
    all: u32,
    points: u32,
    commas: u32,
    doubtful_points: u32,
    doubtful_commas: u32,
}

impl Counts {
    #[inline(always)]
    fn add(&mut self, number: Decimal) -> f64 {
        self.all += 1;
        match number.mark {
            None => {}
            Some(Mark::Point) => {
                self.points += 1;
                self.doubtful_points += u32::from(number.is_doubtful);
            }
            Some(Mark::Comma) => {
                self.commas += 1;
                self.doubtful_commas += u32::from(number.is_doubtful);
            }
        }
        number.value
    }
}

/// The position of a cell's text. For an empty cell, this is beyond the last.
#[inline(always)]
pub fn text_of(cell: f64) -> Option<usize> {
    cell.is_nan().then_some(cell.to_bits() as u32 as usize)
}

/// The same for a cell that is known to be no number. For an empty cell, this is negative.
#[inline(always)]
pub fn key(cell: f64) -> i32 {
    cell.to_bits() as i32
}

#[inline(always)]
fn text_cell(position: u32) -> f64 {
    f64::from_bits(TEXT | u64::from(position))
}

impl Column {
    pub fn read(grid: &Grid<'_>, at: usize, reading: Reading, index: &mut Index<'_>) -> Self {
        let mut column = Self::default();
        let mut others = grid.lines.len();
        if reading == Reading::NumbersFirst {
            others -= column.read_numbers(grid, at);
        } else {
            column.cells = vec![text_cell(UNREAD); others];
        }
        if others > 0 {
            column.read_others(grid, at, reading, index);
        }
        column
    }

    /// Reads the bare numbers and the empty cells, and says how many they are.
    #[inline(never)]
    fn read_numbers(&mut self, grid: &Grid<'_>, at: usize) -> usize {
        let text = grid.text.as_bytes();
        let mut counts = Counts::default();
        let mut empty = 0;
        self.cells = vec![0.0; grid.lines.len()];
        for (cell, span) in self.cells.iter_mut().zip(grid.column(at)) {
            *cell = match decimal::read(text, span.range()) {
                Some(number) => counts.add(number),
                None if span.len() == 0 => {
                    empty += 1;
                    text_cell(EMPTY)
                }
                None => text_cell(UNREAD),
            };
        }
        self.counts = counts;
        counts.all as usize + empty
    }

    #[inline(never)]
    fn read_others(&mut self, grid: &Grid<'_>, at: usize, reading: Reading, index: &mut Index<'_>) {
        index.clear();
        for (cell, span) in self.cells.iter_mut().zip(grid.column(at)) {
            if cell.to_bits() != text_cell(UNREAD).to_bits() {
                continue;
            }
            *cell = if let Some(position) = index.find(span) {
                text_cell(position)
            } else if reading == Reading::NumbersFirst
                && let Some(trimmed) = grid.trimmed(span)
                && let Some(number) = decimal::read(grid.text.as_bytes(), trimmed)
            {
                self.counts.add(number)
            } else {
                text_cell(index.add(span, &mut self.texts))
            };
        }
    }

    pub fn tally(&self) -> Tally {
        let Counts { all, points, commas, doubtful_points, doubtful_commas } = self.counts;
        let mut tally = Tally {
            wholes: (all - points - commas).into(),
            only: [points - doubtful_points, commas - doubtful_commas].map(u64::from),
            either: [doubtful_points, doubtful_commas].map(u64::from),
            ..Tally::default()
        };
        if self.texts.len() > 0 {
            let mut counts = vec![0; self.texts.len()];
            for &cell in &self.cells {
                if let Some(count) = text_of(cell).and_then(|text| counts.get_mut(text)) {
                    *count += 1;
                }
            }
            for (text, count) in self.texts.iter().zip(counts) {
                tally.add(text, count);
            }
        }
        tally
    }

    /// Whether its plain numbers mean in a column of this kind what they were read as.
    pub fn suits(&self, kind: Kind) -> bool {
        let Counts { all, points, commas, .. } = self.counts;
        match kind {
            Kind::Numbers(Mark::Point) | Kind::Serials(Mark::Point) => commas == 0,
            Kind::Numbers(Mark::Comma) | Kind::Serials(Mark::Comma) => points == 0,
            Kind::Wholes | Kind::Longs => points + commas == 0,
            Kind::Empty | Kind::Flags | Kind::Days | Kind::Text | Kind::Classes | Kind::Keys => all == 0,
        }
    }

    /// About how much memory it holds.
    pub fn bytes(&self) -> usize {
        size_of::<Self>() + size_of_val(&self.cells[..]) + self.texts.bytes()
    }
}
