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

use bytemuck::cast_slice;

use super::batch::BatchRow;
use super::label::LabelCode;
use super::limits;
use super::rejection::{Cause, Fault};
use super::time::Millis;
use super::vocabulary::{Mark, Vocabulary};
use crate::spelling::option;

#[cfg(target_endian = "big")]
compile_error!("stored rows are little-endian and are read in place");

const COUNT: u32 = (1 << 24) - 1;
const NARROW: u32 = 1 << 24;
const ONES: u32 = 1 << 25;
const WEIGHTED: u32 = 1 << 26;
const TIMED: u32 = 1 << 27;
const UNUSED: u32 = !0 << 28;

/// Columns below this fit in half a word.
const NARROW_COLUMNS: u32 = 1 << 16;

/// Appends a labelled row to `out`, adding what is new in it to `vocabulary`.
/// After a fault both are as they were.
#[inline]
pub fn pack(
    row: BatchRow<'_>,
    vocabulary: &mut Vocabulary,
    max_features: usize,
    out: &mut Vec<u32>,
) -> Result<(), Fault> {
    let mut label = row.label.ok_or_else(Fault::no_label)?;
    let start = out.len();
    let mark = vocabulary.mark();
    if let Some(index) = label.text_index() {
        label = LabelCode::from_text_index(vocabulary.labels.intern(row.vocabulary.labels.feature(index)));
    }
    let mut head = row.values.len() as u32;
    out.extend_from_slice(&[0, label.0 as u32, (label.0 >> 32) as u32]);
    if row.weight != 1.0 {
        head |= WEIGHTED;
        out.push(row.weight.to_bits());
    }
    if let Some(time) = row.time {
        head |= TIMED;
        out.extend_from_slice(&[time as u32, (time >> 32) as u32]);
    }

    let first = out.len();
    let features = &mut vocabulary.features;
    let known_features = features.len();
    out.extend(row.entries().map(|(feature, _)| features.intern(feature)));
    let has_grown = features.len() > known_features;
    if has_grown && (features.len() > max_features || features.name_bytes() > limits::ALL_NAMES_BYTES) {
        out.truncate(start);
        vocabulary.truncate(mark);
        return Err(too_many_features(max_features));
    }
    if features.len() <= NARROW_COLUMNS as usize || out[first..].iter().all(|&column| column < NARROW_COLUMNS) {
        head |= NARROW;
        let columns = &mut out[first..];
        let words = columns.len().div_ceil(2);
        for word in 0..words {
            columns[word] = columns[2 * word] | columns.get(2 * word + 1).map_or(0, |column| column << 16);
        }
        out.truncate(first + words);
    }
    if row.values.iter().all(|&value| value == 1.0) {
        head |= ONES;
    } else {
        out.extend_from_slice(cast_slice(row.values));
    }
    out[start] = head;
    Ok(())
}

#[cold]
fn too_many_features(max_features: usize) -> Fault {
    Cause::Limit.fault(format!(
        "the row's new features would pass the limit of {max_features} distinct features ({}), \
         or of 1 GiB of names",
        option("max_features")
    ))
}

/// A row's columns and values, in whichever of the four forms they were packed.
#[derive(Clone, Copy)]
pub enum Entries<'a> {
    NarrowOnes(&'a [u16]),
    Narrow(&'a [u16], &'a [f32]),
    WideOnes(&'a [u32]),
    Wide(&'a [u32], &'a [f32]),
}

/// A view of one packed row.
#[derive(Clone, Copy)]
pub struct Row<'a> {
    head: u32,
    /// The row's words, and whatever follows them.
    words: &'a [u32],
}

impl<'a> Row<'a> {
    /// The row at the start of `words`, which must have come from [`pack`] or passed [`Self::checked`].
    #[inline(always)]
    pub(super) fn at(words: &'a [u32]) -> Self {
        Self { head: words[0], words }
    }

    /// The row at the start of `words`, if it is whole, finite and within a vocabulary of this size.
    #[inline]
    pub(super) fn checked(words: &'a [u32], [features, labels]: Mark) -> Option<Self> {
        let row = Self { head: *words.first()?, words };
        if row.head & UNUSED != 0 || row.word_count() > words.len() {
            return None;
        }
        let label = row.label();
        let mut sound = label.number().is_some() || label.text_index().is_some_and(|index| (index as usize) < labels);
        sound &= row.weight() >= 0.0 && row.weight().is_finite();
        row.for_each(|column, value| sound &= (column < features) & value.is_finite());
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
    pub fn word_count(self) -> usize {
        self.values_start() + if self.has(ONES) { 0 } else { self.feature_count() }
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
    pub fn for_each(self, mut each: impl FnMut(usize, f64)) {
        match self.entries() {
            Entries::NarrowOnes(columns) => columns.iter().for_each(|&c| each(c.into(), 1.0)),
            Entries::Narrow(columns, values) => {
                columns.iter().zip(values).for_each(|(&c, &v)| each(c.into(), v.into()))
            }
            Entries::WideOnes(columns) => columns.iter().for_each(|&c| each(c as usize, 1.0)),
            Entries::Wide(columns, values) => {
                columns.iter().zip(values).for_each(|(&c, &v)| each(c as usize, v.into()))
            }
        }
    }
}
