//! Text into records and their fields. A field is borrowed from the text unless it has a doubled quote.
//!
//! A quote counts only at the start of a field, and only if its partner ends a field. Any other is a plain
//! character, so a stray one cannot swallow the lines after it.

use std::borrow::Cow;

/// Each column costs a few hundred bytes on each thread, however few rows there are.
pub const MOST_COLUMNS: usize = 100_000;

/// Whole records, and how many lines come before them.
#[derive(Clone, Copy)]
pub struct Records<'a> {
    pub text: &'a str,
    pub separator: u8,
    pub lines: u64,
}

pub struct Record<'a> {
    /// The line on which it starts, from 1.
    pub line: u64,
    pub text: &'a str,
}

impl<'a> Records<'a> {
    /// Reads the next record, and puts its trimmed fields in `fields`.
    pub fn read(&mut self, fields: &mut Vec<Cow<'a, str>>) -> Option<Record<'a>> {
        fields.clear();
        let bytes = self.text.as_bytes();
        if bytes.is_empty() {
            return None;
        }
        self.lines += 1;
        let line = self.lines;
        let mut start = 0;
        let end = loop {
            let first = self.after_blanks(start);
            let end = match self.quoted_field(first) {
                Some((close, end)) => {
                    let inside = trim(&self.text[first + 1..close]);
                    self.lines += count_lines(&bytes[first..close]);
                    fields.push(if inside.contains('"') { inside.replace("\"\"", "\"").into() } else { inside.into() });
                    end
                }
                None => {
                    let length = bytes[first..].iter().position(|&byte| byte == self.separator || byte == b'\n');
                    let end = length.map_or(bytes.len(), |length| first + length);
                    fields.push(trim(&self.text[first..end]).into());
                    end
                }
            };
            // One field stands for all that are beyond the limit.
            if fields.len() > MOST_COLUMNS + 1
                && let Some(extra) = fields.pop().filter(|extra| !extra.is_empty())
            {
                fields[MOST_COLUMNS] = extra;
            }
            if bytes.get(end) != Some(&self.separator) {
                break end;
            }
            start = end + 1;
        };
        let text = &self.text[..end];
        self.text = self.text.get(end + 1..).unwrap_or_default();
        Some(Record { line, text })
    }

    /// Takes whole records of at least `least` bytes, or all that are left, without reading their fields.
    pub fn take(&mut self, least: usize) -> Self {
        let bytes = self.text.as_bytes();
        let line_end = |from: usize| {
            let from = from.min(bytes.len());
            memchr::memchr(b'\n', &bytes[from..]).map_or(bytes.len(), |length| from + length + 1)
        };
        let mut end = line_end(least);
        let mut at = 0;
        while let Some(quote) = memchr::memchr(b'"', &bytes[at..end]).map(|length| at + length) {
            let before = bytes[..quote].iter().rfind(|&&byte| !self.is_blank(byte));
            let starts_field = before.is_none_or(|&byte| byte == self.separator || byte == b'\n');
            let field = if starts_field { self.quoted_field(quote) } else { None };
            at = field.map_or(quote + 1, |(close, _)| close + 1);
            if at > end {
                end = line_end(at);
            }
        }
        let taken = Self { text: &self.text[..end], ..*self };
        self.text = &self.text[end..];
        self.lines += count_lines(&bytes[..end]);
        taken
    }

    #[inline]
    fn is_blank(&self, byte: u8) -> bool {
        matches!(byte, b' ' | b'\t' | b'\r') && byte != self.separator
    }

    #[inline]
    pub fn after_blanks(&self, mut at: usize) -> usize {
        while self.text.as_bytes().get(at).is_some_and(|&byte| self.is_blank(byte)) {
            at += 1;
        }
        at
    }

    /// If a quoted field opens at `open`, where its closing quote is and where the field ends.
    #[inline]
    fn quoted_field(&self, open: usize) -> Option<(usize, usize)> {
        let bytes = self.text.as_bytes();
        if bytes.get(open) != Some(&b'"') {
            return None;
        }
        let mut from = open + 1;
        let close = loop {
            let quote = from + memchr::memchr(b'"', &bytes[from..])?;
            if bytes.get(quote + 1) != Some(&b'"') {
                break quote;
            }
            from = quote + 2;
        };
        let end = self.after_blanks(close + 1);
        self.ends_field(end).then_some((close, end))
    }

    #[inline]
    pub fn ends_field(&self, at: usize) -> bool {
        self.text.as_bytes().get(at).is_none_or(|&byte| byte == self.separator || byte == b'\n')
    }
}

fn count_lines(text: &[u8]) -> u64 {
    memchr::memchr_iter(b'\n', text).count() as u64
}

/// Files that were joined with `cat` keep a byte-order mark at each seam.
#[inline]
pub fn trim(field: &str) -> &str {
    match field.as_bytes() {
        [b'!'..=b'~'] | [b'!'..=b'~', .., b'!'..=b'~'] => field,
        _ => field.trim_matches(|c: char| c.is_whitespace() || c == '\u{feff}' || c == '\0'),
    }
}
