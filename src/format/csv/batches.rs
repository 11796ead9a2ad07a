//! One CSV input: read whole, surveyed, and then converted a few chunks at a time on all threads.

use std::collections::VecDeque;
use std::io::Read;
use std::ops::Range;

use arrow_array::RecordBatch;
use arrow_schema::{Field, Schema};

use super::arrays::{Cells, LIKELY_SERIALS, data_type};
use super::cell::{self, Mark};
use super::charset;
use super::column::Reading;
use super::detect::TextKind;
use super::grid;
use super::header::Header;
use super::kinds::{self, Kind};
use super::records::{MOST_COLUMNS, Records};
use super::scan::Scan;
use super::survey::survey;
use crate::format::error::FormatError;
use crate::format::files::stream::Stream;
use crate::format::options::{Purpose, TableOptions};
use crate::format::table::Converter;
use crate::format::time::value::is_named_for_days;
use crate::parallel;
use crate::rows::{Batch, quoted};

const FORMAT: &str = "CSV table";
/// The text of one batch. Larger chunks cost less for each row, until their cells no longer stay in the cache.
const CHUNK_BYTES: usize = 256 << 10;
/// A wide table's chunks are larger, so that the work for each column is spread over several rows.
const CHUNK_BYTES_PER_COLUMN: usize = 1 << 10;
/// More text at a time keeps the threads evenly busy, and holds more rows in memory.
const BYTES_AT_ONCE: usize = 4 << 20;
/// However wide the table, several chunks are converted at once.
const MOST_CHUNK_BYTES: usize = BYTES_AT_ONCE / 4;

pub struct CsvBatches {
    /// Taken by the first call for a batch.
    unread: Option<(Stream, Converter)>,
    /// How long the input is likely to be, or 0.
    expected_bytes: usize,
    kind: TextKind,
    table: Option<Table>,
    /// The chunks that have not been converted, and the batches that have not been passed on.
    chunks: VecDeque<Chunk>,
    ready: VecDeque<Result<Batch, FormatError>>,
    /// Whether a last line with no newline is left for a later run, since it may be half written.
    pub is_growing: bool,
}

struct Table {
    text: String,
    /// Its `body` gives only the separator.
    header: Header<'static>,
    /// The position, name and kind of each column that the converter wants.
    columns: Vec<(usize, String, Kind)>,
    converter: Converter,
}

struct Chunk {
    span: Range<usize>,
    lines_before: u64,
    scan: Option<Scan>,
}

impl CsvBatches {
    pub fn new(input: Stream, expected_bytes: u64, kind: TextKind, converter: Converter) -> Self {
        Self {
            unread: Some((input, converter)),
            expected_bytes: expected_bytes as usize,
            kind,
            table: None,
            chunks: VecDeque::new(),
            ready: VecDeque::new(),
            is_growing: false,
        }
    }

    /// The share of the text that has been converted.
    pub fn progress(&self) -> f64 {
        let share =
            |table: &Table| self.chunks.front().map_or(1.0, |next| next.span.start as f64 / table.text.len() as f64);
        self.table.as_ref().map_or(0.0, share)
    }

    fn load(&self, mut input: Stream, converter: Converter) -> Result<(Table, VecDeque<Chunk>), FormatError> {
        let mut bytes = Vec::new();
        // A spare byte lets the read find the end without growing.
        bytes.try_reserve_exact(self.expected_bytes + 1).map_err(std::io::Error::from)?;
        input.read_to_end(&mut bytes)?;
        if self.is_growing && !bytes.ends_with(b"\n") {
            tracing::warn!("the last line has no newline, so it may be half written; it is sent once it has one");
            bytes.truncate(memchr::memrchr(b'\n', &bytes).map_or(0, |at| at + 1));
        }
        Table::survey(charset::decode(bytes, &converter.options().warnings), self.kind, converter)
    }
}

impl Iterator for CsvBatches {
    type Item = Result<Batch, FormatError>;

    fn next(&mut self) -> Option<Self::Item> {
        if let Some((input, converter)) = self.unread.take() {
            match self.load(input, converter) {
                Ok((table, chunks)) => {
                    self.table = Some(table);
                    self.chunks = chunks;
                }
                Err(error) => return Some(Err(error)),
            }
        }
        let table = self.table.as_ref()?;
        if self.ready.is_empty() {
            let end = self.chunks.front()?.span.start + BYTES_AT_ONCE;
            let count = self.chunks.partition_point(|chunk| chunk.span.start < end);
            self.ready.extend(parallel::map(self.chunks.drain(..count), |chunk| table.convert(chunk)));
        }
        self.ready.pop_front()
    }
}

impl Table {
    fn survey(text: String, kind: TextKind, mut converter: Converter) -> Result<(Self, VecDeque<Chunk>), FormatError> {
        let options = converter.options().clone();
        let header = find_header(&text, kind, &options)?;
        let names = header.distinct_names();
        let mut body = header.body;
        let start = text.len() - body.text.len();
        if converter.purpose() == Purpose::Learn {
            body.text = without_totals(body, &options);
        }
        let chunk_bytes = (CHUNK_BYTES_PER_COLUMN * names.len()).clamp(CHUNK_BYTES, MOST_CHUNK_BYTES);
        let mut parts = Vec::new();
        while !body.text.is_empty() {
            parts.push(body.take(chunk_bytes));
        }
        if let Some(part) = parts.iter().find(|part| part.text.len() > grid::MOST_BYTES) {
            let cause = format!("a row after line {} is longer than {} MiB", part.lines, grid::MOST_BYTES >> 20);
            return Err(FormatError::malformed(FORMAT, cause));
        }

        let (tallies, scans) = survey(&parts, &header, &names, options.known_features.as_deref());
        let mut kinds = kinds::settle(&names, &tallies, body.separator, &options);
        let fields = names.iter().zip(&kinds).map(|(name, kind)| Field::new(name, data_type(*kind), true));
        let needed = converter.plan(&Schema::new(fields.collect::<Vec<_>>()))?;

        if let Some(at) = converter.label_column().filter(|&at| kinds[at] == Kind::Text) {
            kinds[at] = Kind::Classes;
        }
        let times = converter.time_columns();
        for &at in &times {
            if options.time_format.is_some() {
                kinds[at] = Kind::Days;
            } else if tallies[at].days > 0 {
                converter.settle_date_order(&names[at], &tallies[at].order)?;
            } else if let Some(mark) = serials(&names[at], at, kinds[at], &header).filter(|_| at == times[0]) {
                let message =
                    format_args!("the time {} is read as a spreadsheet's days since 1900", quoted(&names[at]));
                options.warnings.add("serial days", &names[at], message);
                kinds[at] = Kind::Serials(mark);
            }
        }

        let mut end = start;
        let chunks = parts.iter().zip(scans).map(|(part, scan)| {
            end += part.text.len();
            Chunk { span: end - part.text.len()..end, lines_before: part.lines, scan }
        });
        let chunks = chunks.collect();
        let columns = needed.into_iter().map(|at| (at, names[at].clone(), kinds[at])).collect();
        let header = header.without_body();
        Ok((Self { text, header, columns, converter }, chunks))
    }

    fn convert(&self, chunk: Chunk) -> Result<Batch, FormatError> {
        let records = Records { text: &self.text[chunk.span], lines: chunk.lines_before, ..self.header.body };
        let scan_again = || Scan::new(records, &self.header, &vec![Reading::NumbersFirst; self.header.names.len()]);
        let mut scan = chunk.scan.unwrap_or_else(scan_again);
        scan.mend(records, &self.header, self.columns.iter().map(|&(at, _, kind)| (at, kind)));
        let Scan { mut columns, lines, rejections, end } = scan;
        let warnings = &self.converter.options().warnings;
        let arrays = self.columns.iter().map(|(at, name, kind)| {
            let column = std::mem::take(&mut columns[*at]);
            (name, Cells { name, column, lines: &lines, warnings }.into_array(*kind))
        });
        let table = RecordBatch::try_from_iter(arrays).map_err(|error| FormatError::malformed(FORMAT, error))?;
        let mut batch = self.converter.convert_lines(&table, &lines, end)?;
        batch.rejections.extend(rejections);
        batch.rejections.sort_by_key(|rejection| rejection.place);
        Ok(batch)
    }
}

fn find_header<'a>(text: &'a str, kind: TextKind, options: &TableOptions) -> Result<Header<'a>, FormatError> {
    let header =
        if kind == TextKind::CsvOfOneColumn { Header::of_one_column(text) } else { Header::find(text, options) };
    let header = header.ok_or_else(|| FormatError::malformed(FORMAT, "no line names its columns"))?;
    if header.is_data {
        let cause = format!("line {} holds values; put a line with the columns' names above it", header.line);
        return Err(FormatError::malformed(FORMAT, cause));
    }
    if header.names.len() > MOST_COLUMNS {
        return Err(FormatError::malformed(FORMAT, format!("it has more than {MOST_COLUMNS} columns")));
    }
    if header.has_title {
        let message =
            format_args!("a CSV table's header is taken from line {}; the lines above are left out", header.line);
        options.warnings.add("title", "", message);
    }
    Ok(header)
}

/// The text without a last row that sums the others. Its word must stand nowhere else, or it is a category.
fn without_totals<'a>(body: Records<'a>, options: &TableOptions) -> &'a str {
    let is_padding = |c: char| c.is_whitespace() || c == char::from(body.separator);
    let Some((above, last)) = body.text.trim_end_matches(is_padding).rsplit_once('\n') else { return body.text };
    let mut fields = Vec::new();
    Records { text: last, ..body }.read(&mut fields);
    let word = fields.iter().find(|field| !field.is_empty()).map_or("", |field| field.trim_end_matches(':'));
    let is_total = ["total", "totals", "grand total", "sum"].iter().any(|total| word.eq_ignore_ascii_case(total));
    if !is_total || above.contains(word) {
        return body.text;
    }
    options.warnings.add(
        "totals",
        "",
        format_args!("a CSV table's last row starts with {}, and is left out", quoted(word)),
    );
    above
}

/// The decimal mark of a column of dates that a spreadsheet has left as numbers.
fn serials(name: &str, at: usize, kind: Kind, header: &Header<'_>) -> Option<Mark> {
    let mark = match kind {
        Kind::Wholes if is_named_for_days(name) => Mark::Point,
        Kind::Numbers(mark) if is_named_for_days(name) => mark,
        _ => return None,
    };
    let mut records = header.body;
    let mut fields = Vec::new();
    while let Some(record) = records.read(&mut fields) {
        if header.is_row(&record, &fields) == Ok(true)
            && cell::number(&fields[at], mark).is_some_and(|days| !LIKELY_SERIALS.contains(&days))
        {
            return None;
        }
    }
    Some(mark)
}
