//! Text that is read a piece at a time, as it is appended to: what format it has, and where its whole rows end.

use std::fmt;
use std::fs::File;
use std::io::{Cursor, Seek};
use std::os::unix::fs::FileExt;

use super::encoding::plain_text;
use super::json_array::ArrayAsLines;
use super::lines::parse_lines;
use crate::format::csv::{TextKind, detect};
use crate::format::error::FormatError;
use crate::format::files::progress::Progress;
use crate::format::files::stream::{Decompressed, decompress};
use crate::format::options::{Purpose, TableOptions};

/// A quote that has stayed open for this long is a stray one.
const LONGEST_QUOTE_BYTES: usize = 1 << 20;
/// How much of a file's start is looked at to tell whether it needs decoding.
const HEAD_BYTES: usize = 4096;
const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub enum FileFormat {
    Parquet,
    Csv,
    Libsvm,
    Vw,
    Json,
}

impl FileFormat {
    pub const ALL: [Self; 5] = [Self::Parquet, Self::Csv, Self::Libsvm, Self::Vw, Self::Json];

    /// Of a text that starts with these whole lines. `None` while none of them is a row.
    pub fn of_text(head: &[u8], options: &TableOptions) -> Result<Option<Self>, FormatError> {
        let (kind, _) = detect(Box::new(Cursor::new(head.to_vec())), options, Purpose::Learn)?;
        if kind == TextKind::Csv {
            return Ok(Self::Csv.first_row_end(head).map(|_| Self::Csv));
        }
        let rows = parse_lines(Purpose::Score, head, 0, &TableOptions::default(), |_, _| ());
        let first = rows.rows().find(|row| !row.lone_word);
        let line = first.and_then(|row| head.split(|&byte| byte == b'\n').nth(row.place as usize - 1));
        Ok(line.map(|line| match line.strip_prefix(BYTE_ORDER_MARK).unwrap_or(line).trim_ascii() {
            [b'{', ..] => Self::Json,
            line if line.contains(&b'|') => Self::Vw,
            _ => Self::Libsvm,
        }))
    }

    /// Where the first line ends that is no blank, comment or header.
    pub fn first_row_end(self, text: &[u8]) -> Option<usize> {
        let mut end = 0;
        let ends = text.split_inclusive(|&byte| byte == b'\n').filter_map(|line| {
            end += line.len();
            let is_comment = self != Self::Csv && line.starts_with(b"#") && !line.contains(&b'|');
            (!line.trim_ascii().is_empty() && !is_comment).then_some(end)
        });
        { ends }.nth((self == Self::Csv).into())
    }

    /// How many bytes of `text`, which starts with a row, are whole rows.
    pub fn whole_rows(self, text: &[u8]) -> usize {
        let line_start = |at: usize| memchr::memrchr(b'\n', &text[..at]).map_or(0, |end| end + 1);
        let end = line_start(text.len());
        if self != Self::Csv {
            return end;
        }
        // A quoted cell may have line breaks.
        let mut row_start = 0;
        let mut from = 0;
        let mut quotes = memchr::memchr_iter(b'"', &text[..end]).peekable();
        while let Some(open) = quotes.next() {
            let before = text[..open].iter().rfind(|&&byte| byte != b' ');
            if before.is_some_and(|byte| !b"\n,;\t|".contains(byte)) {
                continue;
            }
            row_start = memchr::memrchr(b'\n', &text[from..open]).map_or(row_start, |at| from + at + 1);
            from = loop {
                match quotes.next() {
                    Some(quote) if quotes.next_if_eq(&(quote + 1)).is_some() => {}
                    Some(close) => break close,
                    None if end - open > LONGEST_QUOTE_BYTES => return end,
                    None => return row_start,
                }
            };
        }
        end
    }
}

impl fmt::Display for FileFormat {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&format!("{self:?}").to_lowercase())
    }
}

/// The file as lines that can be read at any offset, and whether nothing will be appended to it. One that is compressed,
/// in UTF-16 or a JSON array is decoded into a temporary file.
pub fn as_plain_lines(mut file: File) -> Result<(File, bool), FormatError> {
    file.rewind()?;
    let Decompressed { head, stream, was_compressed } =
        decompress(Box::new(file.try_clone()?), Progress::default(), None)?;
    let mut text = plain_text(&head, stream)?;
    let start = &head[..head.len().min(HEAD_BYTES)];
    let is_array = match start.strip_prefix(BYTE_ORDER_MARK).unwrap_or(start).trim_ascii_start() {
        [b'[', rest @ ..] => rest.trim_ascii_start().starts_with(b"{"),
        _ => false,
    };
    let has_other_ends = !head.contains(&b'\n') && head.trim_ascii_end().contains(&b'\r');
    if !(was_compressed || is_array || has_other_ends || start.contains(&0)) {
        return Ok((file, false));
    }
    if is_array {
        text = Box::new(ArrayAsLines::new(text));
    }
    let mut plain = tempfile::tempfile()?;
    std::io::copy(&mut text, &mut plain).map_err(|error| FormatError::malformed("text", error))?;
    Ok((plain, was_compressed || is_array))
}

/// Ends the last line of a temporary copy, if its writer has not.
pub fn end_last_line(copy: &File) -> std::io::Result<()> {
    let len = copy.metadata()?.len();
    let mut last = [b'\n'];
    copy.read_at(&mut last, len.saturating_sub(1))?;
    if last == [b'\n'] { Ok(()) } else { copy.write_all_at(b"\n", len) }
}

#[test]
fn a_text_that_is_cut_anywhere_gives_only_whole_rows() {
    let rows = ["a,b\n", "1,\"two\nlines\"\n", "2,5\" disk\n", "\"\",\"\"\"\n\"\"\",\"\n\"\r\n", "3,x\n"];
    let text = rows.concat();
    let ends: Vec<usize> = (0..=rows.len()).map(|count| rows[..count].concat().len()).collect();
    for cut in 0..=text.len() {
        let whole = FileFormat::Csv.whole_rows(&text.as_bytes()[..cut]);
        assert_eq!(Some(&whole), ends.iter().rfind(|&&end| end <= cut), "{:?}", &text[..cut]);
    }
}
