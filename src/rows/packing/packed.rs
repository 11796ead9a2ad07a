//! The packed row: the form on disk, and the form that training reads.
//!
//! A row is a run of little-endian 32-bit words, so a visit in random order touches one place:
//!
//! | words | holds |
//! |---|---|
//! | 1 | the number of features in the low 24 bits, and the flags below |
//! | 2 | the [`LabelCode`] |
//! | 1, if `WEIGHTED` | the weight, `f32` |
//! | 2, if `TIMED` | the time, `i64` milliseconds |
//! | n, or n/2 rounded up if `NARROW` | distinct columns in any order, `u32` or `u16` |
//! | n, unless `ONES` | the values, `f32` |
//! | 1 and m, if `FROM_TABLE` | m, and a [`Trailer`] of m words. Format 1 has no such rows |
//! | 1 and m, if `TICKETED` | m, and a [`Ticket`] in m words. Nor has it these |
//!
//! In a compacted store, the one word [`GAP`] stands where a forgotten row was.

use bytemuck::{cast_slice, cast_slice_mut};

use crate::rows::identity::ticket::{Ticket, id_at};
use crate::rows::label::LabelCode;
use crate::rows::limits;
use crate::rows::names::dictionary::Dictionary;
use crate::rows::read::cells::{Cells, Trailer};
use crate::rows::time::Millis;

#[cfg(target_endian = "big")]
compile_error!("stored rows are little-endian and are read in place");

const COUNT: u32 = (1 << 24) - 1;
const NARROW: u32 = 1 << 24;
const ONES: u32 = 1 << 25;
const WEIGHTED: u32 = 1 << 26;
const TIMED: u32 = 1 << 27;
const FROM_TABLE: u32 = 1 << 28;
const TICKETED: u32 = 1 << 29;
const UNUSED: u32 = !0 << 30;
pub const GAP: u32 = 1 << 30;

/// Columns below this fit in half a word.
pub(crate) const NARROW_COLUMNS: u32 = 1 << 16;

/// All of a packed row but its features.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct RowHead {
    pub label: LabelCode,
    pub weight: f32,
    pub time: Option<Millis>,
}

impl RowHead {
    /// Appends a row with this head. There are as many `columns` as `values`, and they are distinct.
    #[inline]
    pub fn write(self, columns: impl Iterator<Item = u32>, values: &[f32], out: &mut Vec<u32>) {
        let start = out.len();
        let mut flags = self.write_head(out);
        let first = out.len();
        out.extend(columns);
        let columns = &mut out[first..];
        if columns.iter().fold(0, |bits, column| bits | column) < NARROW_COLUMNS {
            flags |= NARROW;
            let words = columns.len().div_ceil(2);
            for word in 0..words {
                columns[word] = columns[2 * word] | columns.get(2 * word + 1).map_or(0, |column| column << 16);
            }
            out.truncate(first + words);
        }
        out[start] = flags | write_values(values, out);
    }

    /// As [`Self::write`], where `fill` writes the columns, which are narrow. If it says false, so does this, and
    /// appends nothing.
    #[inline(always)]
    pub(crate) fn write_narrow(
        self,
        fill: impl FnOnce(&mut [u16]) -> bool,
        values: &[f32],
        out: &mut Vec<u32>,
    ) -> bool {
        let start = out.len();
        let flags = self.write_head(out) | NARROW;
        let first = out.len();
        out.extend(std::iter::repeat_n(0, values.len().div_ceil(2)));
        if !fill(cast_slice_mut(&mut out[first..])) {
            out.truncate(start);
            return false;
        }
        out[start] = flags | write_values(values, out);
        true
    }

    /// Leaves the first word blank, and returns the flags that belong in it.
    #[inline(always)]
    fn write_head(self, out: &mut Vec<u32>) -> u32 {
        let mut flags = 0;
        out.extend_from_slice(&[0, self.label.0 as u32, (self.label.0 >> 32) as u32]);
        if self.weight != 1.0 {
            flags |= WEIGHTED;
            out.push(self.weight.to_bits());
        }
        if let Some(time) = self.time {
            flags |= TIMED;
            out.extend_from_slice(&[time as u32, (time >> 32) as u32]);
        }
        flags
    }
}

/// Returns the count and the flag that belong in the row's first word.
#[inline(always)]
fn write_values(values: &[f32], out: &mut Vec<u32>) -> u32 {
    if values.iter().all(|&value| value == 1.0) {
        return values.len() as u32 | ONES;
    }
    out.extend_from_slice(cast_slice(values));
    values.len() as u32
}

/// Makes one row of `words`, which hold a trailer of `len` words and then the row that it belongs to.
pub(crate) fn attach_trailer(words: &mut Vec<u32>, start: usize, len: usize) {
    words.push(len as u32);
    words[start..].rotate_left(len);
    words[start] |= FROM_TABLE;
}

/// Lets a trailer follow the row at `start`, which ends `words`. Returns where the trailer starts.
#[inline]
pub(crate) fn open_trailer(words: &mut Vec<u32>, start: usize) -> usize {
    words[start] |= FROM_TABLE;
    words.push(0);
    words.len()
}

#[inline]
pub(crate) fn close_trailer(words: &mut [u32], trailer_start: usize) {
    words[trailer_start - 1] = (words.len() - trailer_start) as u32;
}

/// Gives a ticket to the row at `start`, which ends `words` and has none.
pub fn attach_ticket(words: &mut Vec<u32>, start: usize, ticket: &Ticket<'_>) {
    let bytes = postcard::to_allocvec(ticket).expect("a ticket is plain data");
    let len = bytes.len().div_ceil(size_of::<u32>());
    words[start] |= TICKETED;
    words.push(len as u32);
    let first = words.len();
    words.resize(first + len, 0);
    cast_slice_mut(&mut words[first..])[..bytes.len()].copy_from_slice(&bytes);
}

/// A row's columns and values, in whichever of the four forms they were packed.
#[derive(Clone, Copy)]
pub enum Entries<'a> {
    NarrowOnes(&'a [u16]),
    Narrow(&'a [u16], &'a [f32]),
    WideOnes(&'a [u32]),
    Wide(&'a [u32], &'a [f32]),
}

impl Entries<'_> {
    /// Calls `each` with every column and its value.
    #[inline(always)]
    pub fn for_each(self, mut each: impl FnMut(usize, f64)) {
        match self {
            Self::NarrowOnes(columns) => {
                for &column in columns {
                    each(column.into(), 1.0);
                }
            }
            Self::Narrow(columns, values) => {
                for (&column, &value) in columns.iter().zip(values) {
                    each(column.into(), value.into());
                }
            }
            Self::WideOnes(columns) => {
                for &column in columns {
                    each(column as usize, 1.0);
                }
            }
            Self::Wide(columns, values) => {
                for (&column, &value) in columns.iter().zip(values) {
                    each(column as usize, value.into());
                }
            }
        }
    }
}

/// A view of one packed row.
#[derive(Clone, Copy)]
pub struct Row<'a> {
    head: u32,
    /// The row's words, and whatever follows them.
    words: &'a [u32],
}

impl<'a> Row<'a> {
    /// The row at the start of `words`, which must have come from [`RowHead::write`] or passed [`Self::checked`].
    #[inline(always)]
    pub fn at(words: &'a [u32]) -> Self {
        Self { head: words[0], words }
    }

    /// The row at the start of `words`, if it is whole, finite and within a vocabulary of this size.
    #[inline]
    pub(crate) fn checked(words: &'a [u32], [features, labels]: [usize; 2]) -> Option<Self> {
        let row = Self { head: *words.first()?, words };
        let has_length = !row.has(FROM_TABLE) || row.values_end() < words.len();
        let has_lengths = has_length && (!row.has(TICKETED) || row.trailer_end() < words.len());
        if row.head & UNUSED != 0 || !has_lengths || row.word_count() > words.len() {
            return None;
        }
        let label = row.label();
        let mut sound = label.number().is_some() || label.text_index().is_some_and(|index| (index as usize) < labels);
        sound &= row.weight() >= 0.0 && row.weight().is_finite();
        row.for_each(|column, value| sound &= (column < features) & value.is_finite());
        sound &= row.trailer().is_none_or(|trailer| trailer.is_sound(features, limits::ROW_FEATURES));
        sound &= !row.has(TICKETED) || row.ticket().is_some();
        sound.then_some(row)
    }

    #[inline(always)]
    pub fn feature_count(self) -> usize {
        (self.head & COUNT) as usize
    }

    #[inline(always)]
    fn has(self, flag: u32) -> bool {
        self.head & flag != 0
    }

    #[inline(always)]
    fn columns_start(self) -> usize {
        3 + usize::from(self.has(WEIGHTED)) + 2 * usize::from(self.has(TIMED))
    }

    #[inline(always)]
    fn values_start(self) -> usize {
        let count = self.feature_count();
        self.columns_start() + if self.has(NARROW) { count.div_ceil(2) } else { count }
    }

    #[inline(always)]
    fn values_end(self) -> usize {
        self.values_start() + if self.has(ONES) { 0 } else { self.feature_count() }
    }

    #[inline(always)]
    fn trailer_end(self) -> usize {
        let end = self.values_end();
        if self.has(FROM_TABLE) { end + 1 + self.words[end] as usize } else { end }
    }

    #[inline(always)]
    pub fn word_count(self) -> usize {
        if !self.has(FROM_TABLE | TICKETED) {
            return self.values_end();
        }
        let end = self.trailer_end();
        if self.has(TICKETED) { end + 1 + self.words[end] as usize } else { end }
    }

    pub fn words(self) -> &'a [u32] {
        &self.words[..self.word_count()]
    }

    #[inline]
    fn ticket_bytes(self) -> Option<&'a [u8]> {
        self.has(TICKETED).then(|| cast_slice(&self.words[self.trailer_end() + 1..self.word_count()]))
    }

    /// `None` unless the row has an id.
    #[inline]
    pub fn ticket(self) -> Option<Ticket<'a>> {
        postcard::from_bytes(self.ticket_bytes()?).ok()
    }

    pub fn id(self) -> Option<&'a str> {
        id_at(self.ticket_bytes()?)
    }

    /// Appends a copy of the row that has this ticket.
    pub fn write_with(self, ticket: &Ticket<'_>, out: &mut Vec<u32>) {
        let start = out.len();
        out.extend_from_slice(&self.words[..self.trailer_end()]);
        attach_ticket(out, start, ticket);
    }

    /// Whether some value is not 1.
    #[inline(always)]
    pub fn has_values(self) -> bool {
        !self.has(ONES)
    }

    /// `None` unless the row came from a table.
    #[inline]
    pub fn trailer(self) -> Option<Trailer<'a>> {
        self.has(FROM_TABLE).then(|| Trailer(&self.words[self.values_end() + 1..self.trailer_end()]))
    }

    /// The same, under the names in `features`.
    pub fn cells(self, features: &'a Dictionary) -> Option<Cells<'a>> {
        Some(self.trailer()?.cells(self.to_entries(), |column| features.feature(column)))
    }

    pub fn to_entries(self) -> Vec<(u32, f32)> {
        let mut entries = Vec::with_capacity(self.feature_count());
        self.for_each(|column, value| entries.push((column as u32, value as f32)));
        entries
    }

    pub fn head(self) -> RowHead {
        RowHead { label: self.label(), weight: self.weight(), time: self.time() }
    }

    #[inline(always)]
    fn double_word(self, at: usize) -> u64 {
        u64::from(self.words[at]) | u64::from(self.words[at + 1]) << 32
    }

    #[inline(always)]
    pub fn label(self) -> LabelCode {
        LabelCode(self.double_word(1))
    }

    #[inline(always)]
    pub fn weight(self) -> f32 {
        if self.has(WEIGHTED) { f32::from_bits(self.words[3]) } else { 1.0 }
    }

    pub fn time(self) -> Option<Millis> {
        self.has(TIMED).then(|| self.double_word(self.columns_start() - 2) as Millis)
    }

    #[inline(always)]
    pub fn entries(self) -> Entries<'a> {
        let count = self.feature_count();
        let values_start = self.values_start();
        let columns = &self.words[self.columns_start()..values_start];
        let values = || cast_slice(&self.words[values_start..values_start + count]);
        match (self.has(NARROW), self.has(ONES)) {
            (true, true) => Entries::NarrowOnes(&cast_slice(columns)[..count]),
            (true, false) => Entries::Narrow(&cast_slice(columns)[..count], values()),
            (false, true) => Entries::WideOnes(columns),
            (false, false) => Entries::Wide(columns, values()),
        }
    }

    /// Calls `each` with every column and its value.
    #[inline(always)]
    pub fn for_each(self, each: impl FnMut(usize, f64)) {
        self.entries().for_each(each);
    }
}
