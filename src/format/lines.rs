//! Text, a line a row. Each line is LIBSVM, VW or JSON by its own look.

use std::collections::VecDeque;
use std::io::Read;

use rayon::prelude::*;

use super::{FormatError, TableOptions, json, libsvm, vw};
use crate::rows::{Batch, BatchBuilder, Cause, Fault, Rejection, limits};

/// What a line said, other than a row.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Note {
    /// The row's VW tag, as a range in the text.
    Tag(std::ops::Range<usize>),
    /// The line is only a comment.
    Comment,
    /// VW's request for a checkpoint.
    Save,
}

/// How much of a rejected line is kept.
const KEPT_BYTES: usize = 4096;

/// Parses whole lines, which follow line number `before`.
pub fn parse_lines(text: &[u8], before: u64, options: &TableOptions, mut note: impl FnMut(u64, Note)) -> Batch {
    let mut rows = BatchBuilder::with_capacity(text.len() / 64, text.len() / 6);
    let (mut place, mut start) = (before, 0);
    let unfinished = text.last().is_some_and(|&last| last != b'\n').then_some(text.len());
    for end in memchr::memchr_iter(b'\n', text).chain(unfinished) {
        // Files that were joined with `cat` keep a byte-order mark at each seam.
        let line = text[start..end].strip_prefix(b"\xef\xbb\xbf").unwrap_or(&text[start..end]).trim_ascii();
        (place, start) = (place + 1, end + 1);
        let parsed = match parse_line(line, options, &mut rows) {
            Ok(Parsed::Row(tag)) => rows.end_row(place).map(|()| {
                let offset = tag.as_ptr().addr().wrapping_sub(text.as_ptr().addr());
                (!tag.is_empty()).then(|| Note::Tag(offset..offset + tag.len()))
            }),
            Ok(Parsed::NoRow(said)) => Ok(said),
            Err(fault) => Err(fault),
        };
        match parsed {
            Ok(Some(said)) => note(place, said),
            Ok(None) => {}
            Err(fault) => {
                let text = String::from_utf8_lossy(&line[..line.len().min(KEPT_BYTES)]).into_owned();
                rows.reject(Rejection { place, fault, text });
            }
        }
    }
    rows.finish(place)
}

enum Parsed<'a> {
    /// A row with this tag, which is usually empty.
    Row(&'a [u8]),
    NoRow(Option<Note>),
}

#[inline]
fn parse_line<'a>(line: &'a [u8], options: &TableOptions, row: &mut BatchBuilder) -> Result<Parsed<'a>, Fault> {
    match line.first() {
        None => return Ok(Parsed::NoRow(None)),
        Some(_) if line.len() > limits::LINE_BYTES => return Err(line_too_long()),
        Some(b'#') => return Ok(Parsed::NoRow(Some(Note::Comment))),
        Some(b'{') => return json::parse(line, options, row).map(|()| Parsed::Row(b"")),
        Some(b'[') if matches!(line[1..].trim_ascii_start(), [] | [b'{', ..]) => {
            return Err(Cause::Syntax.fault(
                "this is a JSON array; write one object a line, as to_json(orient=\"records\", lines=True) does",
            ));
        }
        Some(_) => {}
    }
    let mut end = line.len();
    for at in memchr::memchr2_iter(b'|', b'#', line) {
        if line[at] == b'|' {
            let (head, body) = line.split_at(at);
            if body == b"|" && vw::is_save(head.trim_ascii().strip_prefix(b"'").unwrap_or(head)) {
                return Ok(Parsed::NoRow(Some(Note::Save)));
            }
            return vw::parse(line, at, row).map(Parsed::Row);
        }
        // A # inside a word may belong to a VW tag, so the search for a bar goes on.
        end = end.min(at);
        if libsvm::is_blank(line[at - 1]) {
            break;
        }
    }
    if vw::is_save(line.strip_prefix(b"'").unwrap_or(line)) {
        return Ok(Parsed::NoRow(Some(Note::Save)));
    }
    libsvm::parse(line[..end].trim_ascii_end(), row).map(|()| Parsed::Row(b""))
}

pub fn line_too_long() -> Fault {
    Cause::Limit.fault(format!("the line is longer than {} MiB", limits::LINE_BYTES >> 20))
}

const CHUNK_BYTES: usize = 256 << 10;

/// Appends what one read gives, which on a pipe is whatever has been written so far.
pub(super) fn read_once(input: &mut impl Read, bytes: &mut Vec<u8>) -> std::io::Result<usize> {
    let mut buffer = [0; 64 << 10];
    loop {
        match input.read(&mut buffer) {
            Err(error) if error.kind() == std::io::ErrorKind::Interrupted => {}
            read => return read.inspect(|&read| bytes.extend_from_slice(&buffer[..read])),
        }
    }
}

/// Batches from a stream of text, parsed a few chunks at a time on all threads.
pub(super) struct TextBatches<R> {
    input: R,
    options: TableOptions,
    /// The start of a line whose end has not been read.
    carried: Vec<u8>,
    lines: u64,
    parsed: VecDeque<Batch>,
    /// Whether lines are passed on as soon as they have been read.
    pub is_live: bool,
    /// Whether a last line with no newline is left for a later run, since it may be half written.
    pub is_growing: bool,
    /// Once set, nothing more is read: a file that grew since would go on in the middle of a line.
    has_ended: bool,
}

impl<R: Read> TextBatches<R> {
    pub fn new(input: R, options: TableOptions) -> Self {
        Self {
            input,
            options,
            carried: Vec::new(),
            lines: 0,
            parsed: VecDeque::new(),
            is_live: false,
            is_growing: false,
            has_ended: false,
        }
    }

    fn read_more(&mut self, chunk: &mut Vec<u8>) -> std::io::Result<usize> {
        chunk.reserve(CHUNK_BYTES);
        if self.is_live {
            return read_once(&mut self.input, chunk);
        }
        self.input.by_ref().take(CHUNK_BYTES as u64).read_to_end(chunk)
    }

    /// Whole lines, or nothing at the end of the input.
    fn chunk(&mut self) -> std::io::Result<Vec<u8>> {
        let mut chunk = std::mem::take(&mut self.carried);
        loop {
            let old = chunk.len();
            let read = if self.has_ended { 0 } else { self.read_more(&mut chunk)? };
            self.has_ended = read == 0;
            let last_end = memchr::memrchr(b'\n', &chunk[old..]);
            match last_end {
                Some(end) => {
                    self.carried = chunk.split_off(old + end + 1);
                    return Ok(chunk);
                }
                None if read == 0 && self.is_growing && !chunk.is_empty() => {
                    tracing::warn!(
                        "the last line has no newline, so it may be half written; it is sent once it has one"
                    );
                    return Ok(Vec::new());
                }
                None if read == 0 => return Ok(chunk),
                // Enough is kept for the parser to see that the line is too long.
                None if chunk.len() > limits::LINE_BYTES + CHUNK_BYTES => {
                    chunk.truncate(limits::LINE_BYTES + 1);
                    chunk.fill(b'?');
                }
                None => {}
            }
        }
    }

    fn refill(&mut self) -> std::io::Result<()> {
        let mut chunks = Vec::new();
        while chunks.len() < 4 * rayon::current_num_threads().min(8) {
            let chunk = self.chunk()?;
            let (before, len) = (self.lines, chunk.len());
            self.lines += memchr::memchr_iter(b'\n', &chunk).count() as u64;
            chunks.extend((len > 0).then_some((chunk, before)));
            if len == 0 || len > 4 * CHUNK_BYTES || self.is_live {
                break;
            }
        }
        let options = &self.options;
        self.parsed.par_extend(chunks.par_iter().map(|(text, before)| parse_lines(text, *before, options, |_, _| ())));
        Ok(())
    }
}

impl<R: Read> Iterator for TextBatches<R> {
    type Item = Result<Batch, FormatError>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.parsed.is_empty()
            && let Err(error) = self.refill()
        {
            return Some(Err(error.into()));
        }
        self.parsed.pop_front().map(Ok)
    }
}
