//! Where the cells of a chunk's rows lie in its text.
//!
//! An ordinary row is cut here, with little work for each cell. Any doubt sends a record to [`Records::read`] and
//! [`Header::is_row`], which say what every record means. Without this path and [`super::decimal`], reading a table
//! takes a third longer.

use std::borrow::Cow;
use std::ops::Range;

use super::delimiters::Delimiters;
use super::header::{Header, is_fence};
use super::records::{Records, trim};
use crate::rows::Rejection;

/// The most text in a chunk, so that its offsets fit in 32 bits.
pub const MOST_BYTES: usize = 1 << 30;
/// How much of a rejected row is kept: enough to find it again, while many rejections stay small.
const KEPT_BYTES: usize = 1024;
/// A guess that sizes the list of cells. Too high a guess means growing it, and too low a one wastes memory.
const USUAL_CELL_BYTES: usize = 4;

pub const HEAD_BYTES: usize = size_of::<u128>();
/// For each length, the bits of a head that belong to the cell.
const HEAD_MASKS: [u128; HEAD_BYTES + 1] = {
    let mut masks = [0; HEAD_BYTES + 1];
    let mut length = 1;
    while length <= HEAD_BYTES {
        masks[length] = masks[length - 1] << 8 | 0xff;
        length += 1;
    }
    masks
};

/// A cell without its quotes, which may still need trimming.
#[derive(Clone, Copy)]
pub struct Span {
    start: u32,
    end: u32,
}

impl Span {
    #[inline(always)]
    fn new(start: usize, end: usize) -> Self {
        Self { start: start as u32, end: end as u32 }
    }

    #[inline(always)]
    pub fn len(self) -> usize {
        (self.end - self.start) as usize
    }

    #[inline(always)]
    pub fn range(self) -> Range<usize> {
        self.start as usize..self.end as usize
    }
}

pub struct Grid<'a> {
    pub text: &'a str,
    /// The cells that had doubled quotes. Spans count as if this followed `text`.
    unescaped: String,
    /// Row after row.
    spans: Vec<Span>,
    width: usize,
    /// The line of each row.
    pub lines: Vec<u64>,
    pub rejections: Vec<Rejection>,
    /// The last line that was read.
    pub end: u64,
}

impl<'a> Grid<'a> {
    pub fn cut(records: Records<'a>, header: &Header<'_>) -> Self {
        let text = records.text;
        let mut grid = Self {
            text,
            unescaped: String::new(),
            spans: Vec::with_capacity(text.len() / USUAL_CELL_BYTES),
            width: header.names.len(),
            lines: Vec::new(),
            rejections: Vec::new(),
            end: records.lines,
        };
        let mut delimiters = Delimiters::new(text.as_bytes(), records.separator);
        let mut fields = Vec::new();
        let mut start = 0;
        while start < text.len() {
            let cells_before = grid.spans.len();
            grid.spans.resize(cells_before + grid.width, Span::new(0, 0));
            if let Some(end) = cut_line(records, start, &mut delimiters, &mut grid.spans[cells_before..])
                && !is_fence(&text[start..])
                && grid.is_plainly_a_row(&grid.spans[cells_before..], header)
            {
                grid.end += 1;
                grid.lines.push(grid.end);
                start = end + 1;
            } else {
                grid.spans.truncate(cells_before);
                let mut rest = Records { text: &text[start..], lines: grid.end, ..records };
                grid.add_record(&mut rest, header, &mut fields);
                start = text.len() - rest.text.len();
                delimiters.skip_to(start);
            }
        }
        grid
    }

    /// Whether the cells are neither blank nor the header again.
    #[inline]
    fn is_plainly_a_row(&self, spans: &[Span], header: &Header<'_>) -> bool {
        let mut cells = spans.iter().map(|&span| self.cell(span)).zip(&header.names);
        cells.any(|(cell, name)| !cell.is_empty() && cell != name)
    }

    fn add_record(&mut self, records: &mut Records<'a>, header: &Header<'_>, fields: &mut Vec<Cow<'a, str>>) {
        let Some(record) = records.read(fields) else { return };
        self.end = records.lines;
        match header.is_row(&record, fields) {
            Ok(true) => {
                self.lines.push(record.line);
                for field in &fields[..self.width] {
                    let start = match field {
                        Cow::Borrowed(cell) => self.offset_of(cell),
                        Cow::Owned(cell) => {
                            self.unescaped.push_str(cell);
                            self.text.len() + self.unescaped.len() - cell.len()
                        }
                    };
                    self.spans.push(Span::new(start, start + field.len()));
                }
            }
            Ok(false) => {}
            Err(fault) => {
                let kept = &record.text.as_bytes()[..record.text.len().min(KEPT_BYTES)];
                let text = String::from_utf8_lossy(kept).trim_end().to_owned();
                self.rejections.push(Rejection { place: record.line, fault, text });
            }
        }
    }

    /// Where a part of the text starts in it.
    #[inline(always)]
    fn offset_of(&self, part: &str) -> usize {
        part.as_ptr().addr().wrapping_sub(self.text.as_ptr().addr())
    }

    /// The span without what [`Self::cell`] trims, if that makes it shorter and it lies in the text.
    #[inline(always)]
    pub fn trimmed(&self, span: Span) -> Option<Range<usize>> {
        let cell = self.cell(span);
        let is_shorter = cell.len() < span.len() && span.range().end <= self.text.len();
        is_shorter.then(|| self.offset_of(cell)..self.offset_of(cell) + cell.len())
    }

    pub fn column(&self, at: usize) -> impl ExactSizeIterator<Item = Span> {
        self.spans.chunks_exact(self.width).map(move |row| row[at])
    }

    #[inline(always)]
    pub fn cell(&self, span: Span) -> &str {
        let (text, range) = self.place(span);
        trim(&text[range])
    }

    /// The cell untrimmed.
    #[inline(always)]
    pub fn bytes(&self, span: Span) -> &[u8] {
        let (text, range) = self.place(span);
        &text.as_bytes()[range]
    }

    /// The first of those bytes, with zeros after a short cell.
    #[inline(always)]
    pub fn head(&self, span: Span) -> u128 {
        match self.text.as_bytes().get(span.range().start..).and_then(<[u8]>::first_chunk) {
            Some(&bytes) => u128::from_le_bytes(bytes) & HEAD_MASKS[span.len().min(HEAD_BYTES)],
            None => self.bytes(span).iter().take(HEAD_BYTES).rfold(0, |head, &byte| head << 8 | u128::from(byte)),
        }
    }

    #[inline(always)]
    fn place(&self, span: Span) -> (&str, Range<usize>) {
        let Range { start, end } = span.range();
        let length = self.text.len();
        if end <= length { (self.text, start..end) } else { (&self.unescaped, start - length..end - length) }
    }
}

/// Fills `spans` from the line at `start` and gives its end, if it has that many cells and only simple quotes.
#[inline(always)]
fn cut_line(
    records: Records<'_>,
    mut start: usize,
    delimiters: &mut Delimiters<'_>,
    spans: &mut [Span],
) -> Option<usize> {
    let bytes = records.text.as_bytes();
    let ends_line = |end: usize| bytes.get(end) != Some(&records.separator);
    let (last, others) = spans.split_last_mut()?;
    for span in others {
        let end = cut_cell(records, start, delimiters, span)?;
        if ends_line(end) {
            return None;
        }
        start = end + 1;
    }
    let mut end = cut_cell(records, start, delimiters, last)?;
    if bytes[last.range()].ends_with(b"\r") {
        last.end -= 1;
    }
    // Separators at the end of a line add no fields.
    while !ends_line(end) {
        let next = delimiters.pass();
        if !matches!(bytes[end + 1..next], [] | [b'\r']) {
            return None;
        }
        end = next;
    }
    Some(end)
}

/// Sets the `span` of the cell at `start`, and gives the delimiter after it.
#[inline(always)]
fn cut_cell(records: Records<'_>, start: usize, delimiters: &mut Delimiters<'_>, span: &mut Span) -> Option<usize> {
    let bytes = records.text.as_bytes();
    // Blanks sort before the quote, so most cells need only one comparison.
    if bytes.get(start).is_some_and(|&first| first <= b'"') {
        let open = records.after_blanks(start);
        if bytes.get(open) == Some(&b'"') {
            let close = open + 1 + memchr::memchr2(b'"', b'\n', &bytes[open + 1..])?;
            let end = records.after_blanks(close + 1);
            if bytes[close] != b'"' || !records.ends_field(end) {
                return None;
            }
            *span = Span::new(open + 1, close);
            delimiters.skip_to(end + 1);
            return Some(end);
        }
    }
    let end = delimiters.pass();
    *span = Span::new(start, end);
    Some(end)
}
