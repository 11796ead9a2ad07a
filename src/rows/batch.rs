//! Rows as a reader found them.

use sprs::CsMatI;

use super::dictionary::Feature;
use super::label::{Label, LabelCode};
use super::rejection::Rejection;
use super::time::Millis;
use super::vocabulary::Vocabulary;

/// Ids below this are their own column in a batch, so sorted input needs no sorting or hashing.
/// Larger ids and names take the columns above, through the batch's own dictionary.
pub(super) const DIRECT_IDS: u32 = 1 << 31;

// About how much memory each part of a batch takes, apart from its text.
const ENTRY_BYTES: usize = 8;
const ROW_BYTES: usize = 56;
const REJECTION_BYTES: usize = 64;

/// All of a row but its features.
#[derive(Clone, Copy, Debug)]
pub(super) struct Header {
    pub place: u64,
    pub label: Option<LabelCode>,
    pub weight: f32,
    pub time: Option<Millis>,
    pub lone_word: bool,
}

/// Valid rows in CSR form, and the rejections found between them.
#[derive(Debug)]
pub struct Batch {
    pub(super) matrix: CsMatI<f32, u32, usize>,
    pub(super) headers: Vec<Header>,
    pub(super) vocabulary: Vocabulary,
    pub rejections: Vec<Rejection>,
    /// The last line or row number read, whether it was taken, rejected or blank.
    pub end: u64,
}

impl Batch {
    /// A batch with no rows, which only says that its source has been read up to `end`.
    pub fn empty(end: u64) -> Self {
        let matrix = CsMatI::new((0, u32::MAX as usize), vec![0], Vec::new(), Vec::new());
        Self { matrix, headers: Vec::new(), vocabulary: Vocabulary::default(), rejections: Vec::new(), end }
    }

    pub fn len(&self) -> usize {
        self.headers.len()
    }

    /// About how much memory the batch holds.
    pub fn bytes(&self) -> usize {
        let rejection_bytes =
            |rejection: &Rejection| REJECTION_BYTES + rejection.text.len() + rejection.fault.message.len();
        let rejections: usize = self.rejections.iter().map(rejection_bytes).sum();
        ENTRY_BYTES * self.matrix.nnz() + ROW_BYTES * self.len() + self.vocabulary.features.name_bytes() + rejections
    }

    /// The rows and the reader's rejections, in the order of their source.
    pub fn in_order(&self) -> impl Iterator<Item = Result<BatchRow<'_>, &Rejection>> {
        let mut rows = self.rows().peekable();
        let mut rejections = self.rejections.iter().peekable();
        std::iter::from_fn(move || {
            let earlier = rejections.next_if(|rejection| rows.peek().is_none_or(|row| rejection.place < row.place));
            earlier.map(Err).or_else(|| rows.next().map(Ok))
        })
    }

    pub fn rows(&self) -> impl Iterator<Item = BatchRow<'_>> {
        let columns = self.matrix.indices();
        let values = self.matrix.data();
        self.headers.iter().enumerate().map(move |(index, header)| {
            let span = self.matrix.indptr().outer_inds_sz(index);
            BatchRow {
                place: header.place,
                weight: header.weight,
                time: header.time,
                lone_word: header.lone_word,
                label: header.label,
                columns: &columns[span.clone()],
                values: &values[span],
                vocabulary: &self.vocabulary,
            }
        })
    }
}

/// One row of a [`Batch`].
#[derive(Clone, Copy)]
pub struct BatchRow<'a> {
    pub place: u64,
    pub weight: f32,
    pub time: Option<Millis>,
    /// The line was a single word, which may be a label or may be noise.
    pub lone_word: bool,
    pub(super) label: Option<LabelCode>,
    columns: &'a [u32],
    pub(super) values: &'a [f32],
    pub(super) vocabulary: &'a Vocabulary,
}

impl<'a> BatchRow<'a> {
    pub fn is_labelled(&self) -> bool {
        self.label.is_some()
    }

    /// The label's code in this batch alone: equal codes are equal labels.
    pub fn label_code(&self) -> Option<LabelCode> {
        self.label
    }

    pub fn label(&self) -> Option<Label> {
        self.label.map(|code| code.decode(&self.vocabulary.labels))
    }

    #[inline]
    pub fn entries(&self) -> impl Iterator<Item = (Feature<'a>, f32)> + Clone + use<'a> {
        let names = &self.vocabulary.features;
        self.columns.iter().zip(self.values).map(move |(&column, &value)| match column.checked_sub(DIRECT_IDS) {
            None => (Feature::Id(column.into()), value),
            Some(local) => (names.feature(local), value),
        })
    }
}
