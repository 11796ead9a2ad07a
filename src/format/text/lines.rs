//! Text, a line a row. Each line is LIBSVM, VW or JSON by its own look.

use super::{json, libsvm, vw};
use crate::format::options::{Purpose, TableOptions};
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

/// How much of a rejected line is kept: enough to find it again, while a file of bad lines stays small.
const KEPT_BYTES: usize = 4096;
// Guesses that size a batch's buffers. Too high a guess means growing them, and too low a one wastes memory.
const USUAL_LINE_BYTES: usize = 64;
const USUAL_ENTRY_BYTES: usize = 6;
const BYTE_ORDER_MARK: &[u8; 3] = b"\xef\xbb\xbf";

/// Parses whole lines, which follow line number `before`. Where rows are only learned, a null label is
/// rejected as it is in a table.
pub fn parse_lines(
    purpose: Purpose,
    text: &[u8],
    before: u64,
    options: &TableOptions,
    mut note: impl FnMut(u64, Note),
) -> Batch {
    let mut rows = BatchBuilder::with_capacity(text.len() / USUAL_LINE_BYTES, text.len() / USUAL_ENTRY_BYTES);
    let mut last_roles = json::LastRoles::default();
    let mut place = before;
    let mut start = 0;
    let unfinished = text.last().is_some_and(|&last| last != b'\n').then_some(text.len());
    for end in memchr::memchr_iter(b'\n', text).chain(unfinished) {
        // Files that were joined with `cat` keep a byte-order mark at each seam.
        let line = text[start..end].strip_prefix(BYTE_ORDER_MARK).unwrap_or(&text[start..end]).trim_ascii();
        place += 1;
        start = end + 1;
        let parsed = match parse_line(line, options, purpose, &mut last_roles, &mut rows) {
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
fn parse_line<'a>(
    line: &'a [u8],
    options: &TableOptions,
    purpose: Purpose,
    last_roles: &mut json::LastRoles,
    row: &mut BatchBuilder,
) -> Result<Parsed<'a>, Fault> {
    match line.first() {
        None => return Ok(Parsed::NoRow(None)),
        Some(_) if line.len() > limits::LINE_BYTES => return Err(line_too_long()),
        Some(b'#') if !vw::starts_with_tag(line) => return Ok(Parsed::NoRow(Some(Note::Comment))),
        Some(b'{') => return json::parse(line, options, purpose, last_roles, row).map(|()| Parsed::Row(b"")),
        Some(b'[') if matches!(line[1..].trim_ascii_start(), [] | [b'{', ..]) => {
            return Err(Cause::Syntax.fault(
                "a JSON array must be a whole file or request; here, write one object a line, as to_json(orient=\"records\", lines=True) does",
            ));
        }
        Some(_) => {}
    }
    let mut end = line.len();
    if let Some(first) = memchr::memchr2(b'|', b'#', line) {
        match memchr::memchr(b'|', &line[first..]).map(|bar| line.split_at(first + bar)) {
            Some((head, body)) if !opens_comment(head) => {
                if body == b"|" && vw::is_save(head.trim_ascii().strip_prefix(b"'").unwrap_or(head)) {
                    return Ok(Parsed::NoRow(Some(Note::Save)));
                }
                let tag = vw::parse(line, head.len(), row)?;
                if options.id.is_some() {
                    let not_text = |_| Cause::Syntax.fault("the tag is the row's id, and is not UTF-8 text");
                    row.id(str::from_utf8(tag).map_err(not_text)?)?;
                }
                return Ok(Parsed::Row(tag));
            }
            _ => end = first,
        }
    }
    if vw::is_save(line.strip_prefix(b"'").unwrap_or(line)) {
        return Ok(Parsed::NoRow(Some(Note::Save)));
    }
    libsvm::parse(line[..end].trim_ascii_end(), row).map(|()| Parsed::Row(b""))
}

/// Whether the text before a line's first bar opens a LIBSVM comment, which the bar is then part of.
/// A # may also start a VW tag, or stand inside one.
fn opens_comment(head: &[u8]) -> bool {
    let starts_word = |&at: &usize| at > 0 && libsvm::is_blank(head[at - 1]);
    let Some(hash) = memchr::memchr_iter(b'#', head).find(starts_word) else { return false };
    let follows_features = head[..hash].contains(&b':');
    let is_prose = matches!(head[hash + 1..].trim_ascii_end(), [b' ' | b'\t', ..]);
    follows_features || is_prose
}

pub fn line_too_long() -> Fault {
    Cause::Limit.fault(format!("the line is longer than {} MiB", limits::LINE_BYTES >> 20))
}
