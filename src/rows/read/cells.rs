//! What a table's row holds beyond its non-zero values, so that the store keeps what was sent.
//!
//! The trailer of a row is a list of items. Each is a word with its kind in the top byte and the length of
//! its body in the rest, and then that body:
//!
//! | kind | body | says |
//! |---|---|---|
//! | 1 | a first column, and the one after the last | These hold numbers. One with no entry is 0; any other column is null |
//! | 2, 3 | a column, and a `u64` | The digits of a positive, or a negative, whole number that `f32` would round |
//! | 4 | a column, and a length | Where a category's column name ends, if not at the first `=` of `column=value` |
//!
//! A reader passes over kinds that it does not know.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::rows::names::dictionary::Feature;

const NUMBERS: u32 = 1;
const POSITIVE: u32 = 2;
const NEGATIVE: u32 = 3;
const NAME_END: u32 = 4;
const KIND_SHIFT: u32 = 24;

/// From here on, `f32` does not hold every whole number.
pub const FIRST_ROUNDED: f64 = (1u32 << f32::MANTISSA_DIGITS) as f64;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Item {
    Numbers(Range<u32>),
    Whole { column: u32, number: i128 },
    NameEnd { column: u32, len: u32 },
}

/// Appends the items of one trailer, joining columns of numbers that follow each other.
#[derive(Default)]
pub(crate) struct TrailerWriter {
    /// Where the last range of numbers ends, in the words.
    range_end: Option<usize>,
}

impl TrailerWriter {
    #[inline]
    pub fn number(&mut self, column: u32, out: &mut Vec<u32>) {
        self.numbers(column..column + 1, out);
    }

    #[inline]
    pub fn numbers(&mut self, columns: Range<u32>, out: &mut Vec<u32>) {
        match self.range_end {
            Some(end) if out[end] == columns.start => out[end] = columns.end,
            _ => {
                out.extend([NUMBERS << KIND_SHIFT | 2, columns.start, columns.end]);
                self.range_end = Some(out.len() - 1);
            }
        }
    }

    /// The number lies between `-2^64` and `2^64`.
    pub fn whole(&mut self, column: u32, number: i128, out: &mut Vec<u32>) {
        let kind = if number < 0 { NEGATIVE } else { POSITIVE };
        let size = number.unsigned_abs() as u64;
        out.extend([kind << KIND_SHIFT | 3, column, size as u32, (size >> 32) as u32]);
    }

    pub fn name_end(&mut self, column: u32, len: u32, out: &mut Vec<u32>) {
        out.extend([NAME_END << KIND_SHIFT | 2, column, len]);
    }
}

/// The trailer of a row that came from a table.
#[derive(Clone, Copy, Debug)]
pub struct Trailer<'a>(pub(crate) &'a [u32]);

/// One cell of a table's row that is not null.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Cell<'a> {
    #[serde(borrow)]
    pub column: Feature<'a>,
    pub value: Value<'a>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Value<'a> {
    Number(f32),
    /// A whole number too large for `f32` to keep its digits.
    Whole(i128),
    Text(&'a str),
}

/// A table's row under its names.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Cells<'a> {
    #[serde(borrow)]
    pub cells: Vec<Cell<'a>>,
    /// The features that came from a list or a map in the row.
    pub others: Vec<(Feature<'a>, f32)>,
}

#[inline]
fn split_item(words: &[u32]) -> Option<(u32, &[u32], &[u32])> {
    let (head, rest) = words.split_first()?;
    let (body, rest) = rest.split_at_checked((head & ((1 << KIND_SHIFT) - 1)) as usize)?;
    Some((head >> KIND_SHIFT, body, rest))
}

impl<'a> Trailer<'a> {
    pub fn items(self) -> impl Iterator<Item = Item> + 'a {
        let mut rest = self.0;
        let bodies = std::iter::from_fn(move || {
            let (kind, body, after) = split_item(rest)?;
            rest = after;
            Some((kind, body))
        });
        bodies.filter_map(|(kind, body)| match (kind, body) {
            (NUMBERS, &[start, end]) => Some(Item::Numbers(start..end)),
            (POSITIVE | NEGATIVE, &[column, low, high]) => {
                let size = i128::from(u64::from(low) | u64::from(high) << 32);
                Some(Item::Whole { column, number: if kind == NEGATIVE { -size } else { size } })
            }
            (NAME_END, &[column, len]) => Some(Item::NameEnd { column, len }),
            _ => None,
        })
    }

    /// The columns that hold a number, be it 0.
    pub fn numbers(self) -> impl Iterator<Item = u32> + 'a {
        self.items().flat_map(|item| if let Item::Numbers(columns) = item { columns } else { 0..0 })
    }

    /// How many they are.
    #[inline]
    pub(crate) fn number_count(self) -> usize {
        self.items().map(|item| if let Item::Numbers(columns) = item { columns.len() } else { 0 }).sum()
    }

    /// Whether it is made of whole items, about no more than `most` of the first `columns` columns.
    pub(crate) fn is_sound(self, columns: usize, most: usize) -> bool {
        let mut rest = self.0;
        while let Some((_, _, after)) = split_item(rest) {
            rest = after;
        }
        let mut numbers = 0;
        let are_known = self.items().all(|item| match item {
            Item::Numbers(range) => {
                numbers += range.len();
                range.start < range.end && range.end as usize <= columns
            }
            Item::Whole { column, .. } | Item::NameEnd { column, .. } => (column as usize) < columns,
        });
        rest.is_empty() && are_known && numbers <= most
    }

    /// Splits the name of a category into its column and its value.
    pub fn split_category(self, column: u32, name: &str) -> Option<(&str, &str)> {
        let first = name.find('=')?;
        let stated = self.items().filter(|_| name[first + 1..].contains('=')).find_map(|item| match item {
            Item::NameEnd { column: other, len } if other == column => Some(len as usize),
            _ => None,
        });
        let (table_column, rest) = name.split_at_checked(stated.unwrap_or(first))?;
        Some((table_column, rest.strip_prefix('=')?))
    }

    /// The row that has these `entries`, where `name` gives each column's feature.
    pub(crate) fn cells(self, mut entries: Vec<(u32, f32)>, name: impl Fn(u32) -> Feature<'a>) -> Cells<'a> {
        entries.sort_unstable_by_key(|&(column, _)| column);
        let find = |column: u32| entries.binary_search_by_key(&column, |&(other, _)| other).ok();
        // For each entry, its cell if it is a number.
        let mut cell_of = vec![None; entries.len()];
        let mut row = Cells::default();
        for column in self.numbers() {
            let mut value = 0.0;
            if let Some(entry) = find(column) {
                cell_of[entry] = Some(row.cells.len());
                value = entries[entry].1;
            }
            row.cells.push(Cell { column: name(column), value: Value::Number(value) });
        }
        for item in self.items() {
            if let Item::Whole { column, number } = item
                && let Some(cell) = find(column).and_then(|entry| cell_of[entry])
            {
                row.cells[cell].value = Value::Whole(number);
            }
        }
        for (&(column, value), _) in entries.iter().zip(cell_of).filter(|(_, cell)| cell.is_none()) {
            let category = match name(column) {
                Feature::Name(name) if value == 1.0 => self.split_category(column, name),
                _ => None,
            };
            match category {
                Some((column, text)) => {
                    row.cells.push(Cell { column: Feature::parse(column), value: Value::Text(text) })
                }
                None => row.others.push((name(column), value)),
            }
        }
        row
    }
}
