//! Rows as a reader found them.

use super::cells::{Cells, Trailer};
use super::rejection::Rejection;
use crate::rows::identity::ticket::Served;
use crate::rows::label::{Label, LabelCode};
use crate::rows::names::dictionary::Feature;
use crate::rows::names::vocabulary::Vocabulary;
use crate::rows::time::{Millis, Written};

/// Ids below this are their own column in a batch, so sorted input needs no sorting or hashing.
/// Larger ids and names take the columns above, through the batch's own dictionary.
pub(crate) const DIRECT_IDS: u32 = 1 << 31;

// About how much memory each part of a batch takes, apart from its text.
const ENTRY_BYTES: usize = 8;
const ROW_BYTES: usize = 64;
const REJECTION_BYTES: usize = 64;

/// All of a row but its features.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Header {
    pub place: u64,
    pub label: Option<LabelCode>,
    pub weight: f32,
    pub time: Option<Millis>,
    pub written: Written,
    pub lone_word: bool,
    /// A row whose values are all 0 is still a row, and not a label that waits for one.
    pub has_zero: bool,
    pub is_from_table: bool,
    /// Where the row's trailer ends in the batch's. It starts where the last row's ends.
    pub trailer_end: u32,
    /// The same for its id.
    pub id_end: u32,
}

/// Valid rows in CSR form, and the rejections found between them.
#[derive(Debug)]
pub struct Batch {
    pub(crate) row_starts: Vec<usize>,
    /// Rising within each row.
    pub(crate) columns: Vec<u32>,
    pub(crate) values: Vec<f32>,
    pub(crate) headers: Vec<Header>,
    pub(crate) trailers: Vec<u32>,
    pub(crate) ids: String,
    /// What the model has said of rows that will be held, each after its place.
    pub served: Vec<(u64, Served)>,
    pub(crate) vocabulary: Vocabulary,
    pub rejections: Vec<Rejection>,
    /// The last line or row number read, whether it was taken, rejected or blank.
    pub end: u64,
}

impl Batch {
    /// A batch with no rows, which only says that its source has been read up to `end`.
    pub fn empty(end: u64) -> Self {
        Self {
            row_starts: vec![0],
            columns: Vec::new(),
            values: Vec::new(),
            headers: Vec::new(),
            trailers: Vec::new(),
            ids: String::new(),
            served: Vec::new(),
            vocabulary: Vocabulary::default(),
            rejections: Vec::new(),
            end,
        }
    }

    pub fn len(&self) -> usize {
        self.headers.len()
    }

    /// About how much memory the batch holds.
    pub fn bytes(&self) -> usize {
        let rejection_bytes =
            |rejection: &Rejection| REJECTION_BYTES + rejection.text.len() + rejection.fault.message.len();
        let rejections: usize = self.rejections.iter().map(rejection_bytes).sum();
        let rows = ENTRY_BYTES * self.values.len() + ROW_BYTES * self.len() + size_of_val(&self.trailers[..]);
        rows + self.ids.len() + self.vocabulary.features.name_bytes() + rejections
    }

    /// The label of each row that has one, and whether it was a lone word.
    pub fn labels(&self) -> impl Iterator<Item = (LabelCode, bool)> {
        self.headers.iter().filter_map(|header| Some((header.label?, header.lone_word)))
    }

    pub fn label(&self, code: LabelCode) -> Label {
        code.decode(&self.vocabulary.labels)
    }

    /// Gives every row that has the label `old` the label `new`.
    pub fn replace_label(&mut self, old: LabelCode, new: &Label) {
        let new = LabelCode::intern(new, &mut self.vocabulary.labels);
        for header in self.headers.iter_mut().filter(|header| header.label == Some(old)) {
            header.label = Some(new);
        }
    }

    pub fn forget_labels(&mut self) {
        for header in &mut self.headers {
            header.label = None;
        }
    }

    /// Leaves a store nothing to take but the rows that have an id and no label.
    pub fn keep_only_held_rows(&mut self) {
        self.rejections.clear();
        let mut ids = String::new();
        let mut start = 0;
        for header in &mut self.headers {
            let id = &self.ids[start..header.id_end as usize];
            start += id.len();
            ids += if header.label.take().is_none() { id } else { "" };
            header.id_end = ids.len() as u32;
        }
        self.ids = ids;
    }

    /// Gives one row, counted from 0, a label, and the weight and the time that it has with that.
    pub fn complete(&mut self, index: usize, label: &Label, weight: f32, time: Option<Millis>) {
        let label = Some(LabelCode::intern(label, &mut self.vocabulary.labels));
        self.headers[index] = Header { label, weight, time, ..self.headers[index] };
    }

    pub fn has_ids(&self) -> bool {
        !self.ids.is_empty()
    }

    /// Whether it has rows that will be held, and no model has scored them.
    pub fn needs_serving(&self) -> bool {
        self.has_ids() && self.served.is_empty() && self.rows().any(|row| row.id.is_some() && !row.is_labelled())
    }

    pub fn served_at(&self, place: u64) -> Option<&Served> {
        self.served.binary_search_by_key(&place, |(place, _)| *place).ok().map(|at| &self.served[at].1)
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
        let mut trailer_start = 0;
        let mut id_start = 0;
        self.headers.iter().enumerate().map(
            #[inline(always)]
            move |(index, header)| {
                let trailer = &self.trailers[trailer_start..header.trailer_end as usize];
                trailer_start += trailer.len();
                let id_end = header.id_end as usize;
                let id = (id_start < id_end).then(|| &self.ids[id_start..id_end]);
                id_start = id_end;
                let span = self.row_starts[index]..self.row_starts[index + 1];
                BatchRow {
                    place: header.place,
                    id,
                    weight: header.weight,
                    time: header.time,
                    written: header.written,
                    lone_word: header.lone_word,
                    has_zero: header.has_zero,
                    label: header.label,
                    columns: &self.columns[span.clone()],
                    values: &self.values[span],
                    trailer: header.is_from_table.then_some(Trailer(trailer)),
                    vocabulary: &self.vocabulary,
                }
            },
        )
    }
}

/// One row of a [`Batch`].
#[derive(Clone, Copy)]
pub struct BatchRow<'a> {
    pub place: u64,
    pub id: Option<&'a str>,
    pub weight: f32,
    pub time: Option<Millis>,
    pub written: Written,
    /// The line was a single word, which may be a label or may be noise.
    pub lone_word: bool,
    has_zero: bool,
    pub(crate) label: Option<LabelCode>,
    pub(crate) columns: &'a [u32],
    pub(crate) trailer: Option<Trailer<'a>>,
    pub(crate) values: &'a [f32],
    pub(crate) vocabulary: &'a Vocabulary,
}

impl<'a> BatchRow<'a> {
    pub fn is_labelled(&self) -> bool {
        self.label.is_some()
    }

    /// Whether a store takes it: to learn it, or to hold it for its label.
    #[inline]
    pub fn is_kept(&self) -> bool {
        self.is_labelled() || self.id.is_some()
    }

    /// Whether it has any value, be it 0.
    pub fn has_features(&self) -> bool {
        self.has_zero || !self.columns.is_empty() || self.trailer.is_some_and(|trailer| !trailer.0.is_empty())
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
        let row = *self;
        self.columns.iter().zip(self.values).map(move |(&column, &value)| (row.feature(column), value))
    }

    #[inline(always)]
    pub(crate) fn feature(&self, column: u32) -> Feature<'a> {
        match column.checked_sub(DIRECT_IDS) {
            None => Feature::Id(column.into()),
            Some(local) => self.vocabulary.features.feature(local),
        }
    }

    pub fn is_from_table(&self) -> bool {
        self.trailer.is_some()
    }

    /// The columns in which a table's row has a number, be it 0.
    pub fn number_columns(&self) -> impl Iterator<Item = Feature<'a>> + use<'a> {
        let row = *self;
        self.trailer.into_iter().flat_map(Trailer::numbers).map(move |column| row.feature(column))
    }

    /// `None` unless the row came from a table.
    pub fn cells(&self) -> Option<Cells<'a>> {
        let trailer = self.trailer?;
        let entries = self.columns.iter().copied().zip(self.values.iter().copied()).collect();
        Some(trailer.cells(entries, |column| self.feature(column)))
    }
}
