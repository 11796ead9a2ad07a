//! How a reader fills a batch, and the checks that every format shares.

use std::ops::Range;

use super::batch::{Batch, BatchRow, DIRECT_IDS, Header};
use super::cells::{Cell, FIRST_ROUNDED, Trailer, TrailerWriter, Value};
use super::column_group::ColumnGroup;
use super::rejection::{Cause, Fault, Rejection, quoted};
use crate::rows::identity::ticket::canonical_id;
use crate::rows::label::{Label, LabelCode, canonical_text};
use crate::rows::limits;
use crate::rows::names::dictionary::Feature;
use crate::rows::names::vocabulary::Vocabulary;
use crate::rows::time::{Millis, Written};

const BLANK: Header = Header {
    place: 0,
    label: None,
    weight: 1.0,
    time: None,
    written: Written::Local,
    lone_word: false,
    has_zero: false,
    is_from_table: false,
    trailer_end: 0,
    id_end: 0,
};

/// Up to this many are sorted by comparing every pair, which has no branch to guess wrong.
const FEW_CATEGORIES: usize = 16;

/// A feature's place in one batch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Column(u32);

/// Ids and values that are all fit to be copied as they are, which is checked once for many rows.
pub struct PlainEntries<I, V> {
    ids: I,
    values: V,
}

impl<I: AsRef<[u32]>, V: AsRef<[f32]>> PlainEntries<I, V> {
    pub fn len(&self) -> usize {
        self.ids.as_ref().len()
    }

    pub fn new(ids: I, values: V) -> Option<Self> {
        // Folds rather than `all`: with no early exit, these loops are vectorised.
        let are_direct = ids.as_ref().iter().fold(0, |bits, id| bits | id) < DIRECT_IDS;
        let are_kept = values.as_ref().iter().fold(true, |kept, value| kept & value.is_finite() & (*value != 0.0));
        (ids.as_ref().len() == values.as_ref().len() && are_direct && are_kept).then_some(Self { ids, values })
    }
}

/// Builds a [`Batch`] a row at a time. Each row ends in [`Self::end_row`] or [`Self::reject`].
pub struct BatchBuilder {
    row_starts: Vec<usize>,
    columns: Vec<u32>,
    values: Vec<f32>,
    headers: Vec<Header>,
    vocabulary: Vocabulary,
    rejections: Vec<Rejection>,
    trailers: Vec<u32>,
    ids: String,
    open: Header,
    open_trailer: TrailerWriter,
    /// Room to build a category's name, and to sort a row.
    name: String,
    unsorted: Vec<(u32, f32)>,
}

impl Default for BatchBuilder {
    fn default() -> Self {
        Self::with_capacity(0, 0)
    }
}

impl BatchBuilder {
    pub fn with_capacity(rows: usize, entries: usize) -> Self {
        let mut row_starts = Vec::with_capacity(rows + 1);
        row_starts.push(0);
        Self {
            row_starts,
            columns: Vec::with_capacity(entries),
            values: Vec::with_capacity(entries),
            headers: Vec::with_capacity(rows),
            vocabulary: Vocabulary::default(),
            rejections: Vec::new(),
            trailers: Vec::new(),
            ids: String::new(),
            open: BLANK,
            open_trailer: TrailerWriter::default(),
            name: String::new(),
            unsorted: Vec::new(),
        }
    }

    #[inline]
    pub fn number_label(&mut self, number: f64) -> Result<(), Fault> {
        if !(number as f32).is_finite() {
            return Err(Cause::Label.fault(format!("the label {number:e} is not a finite 32-bit number")));
        }
        self.open.label = Some(LabelCode::from_number(number));
        Ok(())
    }

    /// Takes a label from text, which may spell a number.
    pub fn text_label(&mut self, text: &str) -> Result<(), Fault> {
        let text = text.trim();
        if let Ok(number) = fast_float2::parse(text) {
            return self.number_label(number);
        }
        if text.is_empty() {
            return Ok(());
        }
        check_length(text, "label")?;
        if text.contains(char::is_control) {
            return Err(Cause::Label.fault(format!("the label {} holds a control character", quoted(text))));
        }
        let index = self.vocabulary.labels.intern(Feature::Name(canonical_text(text)));
        self.open.label = Some(LabelCode::from_text_index(index));
        Ok(())
    }

    /// Notes that the label was all there was on the line.
    pub fn nothing_but_label(&mut self) {
        self.open.lone_word = self.open.label.is_some_and(|label| label.number().is_none());
    }

    /// The code of the open row's label, for [`Self::repeat_label`].
    pub fn label_code(&self) -> Option<LabelCode> {
        self.open.label
    }

    /// Gives the open row a label that an earlier one had.
    #[inline]
    pub fn repeat_label(&mut self, code: LabelCode) {
        self.open.label = Some(code);
    }

    pub fn is_labelled(&self) -> bool {
        self.open.label.is_some()
    }

    pub fn weight(&mut self, weight: f64) -> Result<(), Fault> {
        if !(weight >= 0.0 && (weight as f32).is_finite()) {
            return Err(Cause::Value.fault(format!("the weight {weight:?} is not a finite number of 0 or more")));
        }
        self.open.weight = weight as f32;
        Ok(())
    }

    /// Gives the open row a label and a weight that have been checked before.
    pub fn label_and_weight(&mut self, label: &Label, weight: f32) {
        self.open.label = Some(LabelCode::intern(label, &mut self.vocabulary.labels));
        self.open.weight = weight;
    }

    /// Gives the open row an id, unless the text is blank.
    pub fn id(&mut self, text: &str) -> Result<(), Fault> {
        let id = canonical_id(text);
        check_length(id, "id")?;
        self.ids.push_str(id);
        Ok(())
    }

    pub fn has_id(&self) -> bool {
        self.ids.len() > self.open_id_start()
    }

    /// As [`BatchRow::has_features`], of the open row.
    pub fn has_features(&self) -> bool {
        self.open.has_zero || self.columns.len() > self.open_start() || self.trailers.len() > self.open_trailer_start()
    }

    pub fn time(&mut self, time: Millis) {
        self.open.time = Some(time);
    }

    pub fn time_as_written(&mut self, written: Written) {
        self.open.written = written;
    }

    #[inline(always)]
    pub fn column(&mut self, feature: Feature<'_>) -> Result<Column, Fault> {
        match feature {
            Feature::Id(id) if id < u64::from(DIRECT_IDS) => Ok(Column(id as u32)),
            _ => self.interned_column(feature),
        }
    }

    fn interned_column(&mut self, feature: Feature<'_>) -> Result<Column, Fault> {
        if let Feature::Name(name) = feature {
            check_length(name, "feature name")?;
        }
        Ok(Column(DIRECT_IDS + self.vocabulary.features.intern(feature)))
    }

    /// Adds a value to the open row. A zero takes no entry.
    #[inline(always)]
    pub fn push(&mut self, Column(column): Column, value: f64) -> Result<(), Fault> {
        let narrow = value as f32;
        if !narrow.is_finite() {
            return Err(self.bad_value(column, value));
        }
        if narrow != 0.0 {
            self.columns.push(column);
            self.values.push(narrow);
        } else {
            self.open.has_zero = true;
        }
        Ok(())
    }

    #[inline(always)]
    pub fn feature(&mut self, feature: Feature<'_>, value: f64) -> Result<(), Fault> {
        let column = self.column(feature)?;
        self.push(column, value)
    }

    /// Says that the open row is a table's. A column in which it gets no cell is then null, and not 0.
    #[inline]
    pub fn table_row(&mut self) {
        self.open.is_from_table = true;
    }

    /// Adds a number to a table's row. NaN is a null.
    #[inline]
    pub fn number_cell(&mut self, column: Column, value: f64) -> Result<(), Fault> {
        if value.is_nan() {
            return Ok(());
        }
        // A null makes pandas turn a column of ids into floats.
        if (FIRST_ROUNDED..=u64::MAX as f64 / 2.0).contains(&value.abs()) && value.fract() == 0.0 {
            return self.whole_cell(column, value as i128);
        }
        self.open_trailer.number(column.0, &mut self.trailers);
        self.push(column, value)
    }

    /// Adds a number of up to 64 bits to a table's row, and keeps its digits.
    #[inline]
    pub fn whole_cell(&mut self, column: Column, number: i128) -> Result<(), Fault> {
        self.open_trailer.number(column.0, &mut self.trailers);
        if number.unsigned_abs() >= FIRST_ROUNDED as u128 {
            self.open_trailer.whole(column.0, number, &mut self.trailers);
        }
        self.push(column, number as f64)
    }

    /// Prepares columns for [`Self::number_cells`]. Each has a value for each row: NaN, or less than
    /// [`FIRST_ROUNDED`] in size.
    pub fn column_groups(&mut self, names: &[String], values: &mut Vec<Vec<f32>>) -> Result<Vec<ColumnGroup>, Fault> {
        let columns: Vec<_> = names.iter().map(|name| self.column(Feature::parse(name))).collect::<Result<_, _>>()?;
        let mut groups: Vec<ColumnGroup> = Vec::new();
        for (Column(column), values) in columns.into_iter().zip(values.drain(..)) {
            let open = groups.pop_if(|last| last.can_add(column));
            let mut group = open.unwrap_or_else(|| ColumnGroup::new(column, values.len()));
            group.add(values);
            groups.push(group);
        }
        Ok(groups)
    }

    /// As [`Self::number_cell`] for each of the columns' values in `row`.
    #[inline(always)]
    pub fn number_cells(&mut self, group: &ColumnGroup, row: usize) {
        group.write_entries(row, &mut self.columns, &mut self.values);
        for columns in group.filled(row) {
            self.open_trailer.numbers(columns, &mut self.trailers);
        }
    }

    /// Takes back the text of `column` that was just added, if [`Self::category_cells`] can add it from now on.
    pub fn take_category(&mut self, column: &str) -> Option<Column> {
        if column.contains('=') {
            return None;
        }
        self.values.pop();
        self.columns.pop().map(Column)
    }

    /// Adds categories that [`Self::take_category`] gave. Sorting these few spares sorting the whole row.
    #[inline]
    pub fn category_cells(&mut self, categories: &mut [Column]) {
        if categories.len() > FEW_CATEGORIES {
            categories.sort_unstable_by_key(|column| column.0);
        } else {
            for last in 1..categories.len() {
                let mut greatest = categories[last].0;
                for Column(column) in &mut categories[..last] {
                    (*column, greatest) = (greatest.min(*column), greatest.max(*column));
                }
                categories[last].0 = greatest;
            }
        }
        self.columns.extend(categories.iter().map(|column| column.0));
        self.values.resize(self.columns.len(), 1.0);
    }

    /// Adds a text to a table's row, as the feature `column=text`.
    pub fn category_cell(&mut self, column: &str, text: &str) -> Result<(), Fault> {
        let mut name = std::mem::take(&mut self.name);
        name.clear();
        name.extend([column, "=", text]);
        let feature = self.interned_column(Feature::Name(&name));
        self.name = name;
        let feature = feature?;
        if column.contains('=') {
            self.open_trailer.name_end(feature.0, column.len() as u32, &mut self.trailers);
        }
        self.push(feature, 1.0)
    }

    pub(crate) fn cell(&mut self, Cell { column, value }: Cell<'_>) -> Result<(), Fault> {
        match value {
            Value::Number(number) => self.column(column).and_then(|at| self.number_cell(at, number.into())),
            Value::Whole(number) => self.column(column).and_then(|at| self.whole_cell(at, number)),
            Value::Text(text) => match column {
                Feature::Name(name) => self.category_cell(name, text),
                Feature::Id(id) => self.category_cell(&id.to_string(), text),
            },
        }
    }

    /// Gives the open row all of `row` but its features.
    pub(crate) fn copy_header(&mut self, row: BatchRow<'_>) {
        let label = row.label().map(|label| LabelCode::intern(&label, &mut self.vocabulary.labels));
        self.open = Header { label, weight: row.weight, time: row.time, is_from_table: row.is_from_table(), ..BLANK };
    }

    /// Adds part of `entries` to the open row.
    #[inline]
    pub fn copy(&mut self, entries: &PlainEntries<impl AsRef<[u32]>, impl AsRef<[f32]>>, span: Range<usize>) {
        self.columns.extend_from_slice(&entries.ids.as_ref()[span.clone()]);
        self.values.extend_from_slice(&entries.values.as_ref()[span]);
    }

    #[cold]
    fn bad_value(&self, column: u32, value: f64) -> Fault {
        let feature = match column.checked_sub(DIRECT_IDS) {
            None => column.to_string(),
            Some(local) => quoted(self.vocabulary.features.feature(local).to_string()),
        };
        Cause::Value.fault(format!("feature {feature} has the value {value:e}, which is not a finite 32-bit number"))
    }

    fn open_start(&self) -> usize {
        self.row_starts[self.headers.len()]
    }

    fn open_id_start(&self) -> usize {
        self.headers.last().map_or(0, |header| header.id_end as usize)
    }

    fn open_trailer_start(&self) -> usize {
        self.headers.last().map_or(0, |header| header.trailer_end as usize)
    }

    /// Keeps the open row, with repeated features summed. After a fault, call [`Self::reject`].
    #[inline]
    pub fn end_row(&mut self, place: u64) -> Result<(), Fault> {
        let columns = &self.columns[self.open_start()..];
        let numbers = || Trailer(&self.trailers[self.open_trailer_start()..]).number_count();
        if columns.len() > limits::ROW_FEATURES || (self.open.is_from_table && numbers() > limits::ROW_FEATURES) {
            return Err(Cause::Limit.fault(format!("the row has more than {} features", limits::ROW_FEATURES)));
        }
        // A fold rather than `is_sorted`: with no early exit, the loop is vectorised.
        if !columns.windows(2).fold(true, |rises, pair| rises & (pair[0] < pair[1])) {
            self.sort_and_sum()?;
        }
        let trailer_end = self.trailers.len() as u32;
        self.open_trailer = TrailerWriter::default();
        self.headers.push(Header {
            place,
            trailer_end,
            id_end: self.ids.len() as u32,
            ..std::mem::replace(&mut self.open, BLANK)
        });
        self.row_starts.push(self.columns.len());
        Ok(())
    }

    fn sort_and_sum(&mut self) -> Result<(), Fault> {
        let start = self.open_start();
        let mut entries = std::mem::take(&mut self.unsorted);
        entries.clear();
        entries.extend(self.columns.drain(start..).zip(self.values.drain(start..)));
        entries.sort_unstable_by_key(|entry| entry.0);
        for repeats in entries.chunk_by(|a, b| a.0 == b.0) {
            self.push(Column(repeats[0].0), repeats.iter().map(|entry| f64::from(entry.1)).sum())?;
        }
        self.unsorted = entries;
        Ok(())
    }

    /// Drops the open row and records why.
    pub fn reject(&mut self, rejection: Rejection) {
        let start = self.open_start();
        self.columns.truncate(start);
        self.values.truncate(start);
        self.trailers.truncate(self.open_trailer_start());
        self.ids.truncate(self.open_id_start());
        self.open_trailer = TrailerWriter::default();
        self.open = BLANK;
        self.rejections.push(rejection);
    }

    /// The batch, which covers its source up to line or row `end`.
    pub fn finish(self, end: u64) -> Batch {
        Batch {
            row_starts: self.row_starts,
            columns: self.columns,
            values: self.values,
            headers: self.headers,
            trailers: self.trailers,
            ids: self.ids,
            served: Vec::new(),
            vocabulary: self.vocabulary,
            rejections: self.rejections,
            end,
        }
    }
}

fn check_length(text: &str, what: &str) -> Result<(), Fault> {
    if text.len() > limits::NAME_BYTES {
        let limit = limits::NAME_BYTES;
        return Err(Cause::Limit.fault(format!("the {what} {} is longer than {limit} bytes", quoted(text))));
    }
    Ok(())
}
