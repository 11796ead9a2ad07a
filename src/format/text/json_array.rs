//! A JSON array of records as JSON Lines, a record a line, without holding the array.

use std::io::{self, Read};

use crate::format::error::FormatError;
use crate::format::files::stream::Stream;

pub struct ArrayAsLines {
    input: Stream,
    /// 0 outside the array, and 1 between its records.
    depth: u64,
    is_in_string: bool,
    is_escaped: bool,
    /// Whether a record has begun on the current line.
    has_record: bool,
}

impl ArrayAsLines {
    pub fn new(input: Stream) -> Self {
        Self { input, depth: 0, is_in_string: false, is_escaped: false, has_record: false }
    }

    /// The byte that stands for this one in the lines.
    fn translate(&mut self, byte: u8) -> io::Result<u8> {
        if self.is_in_string {
            self.is_in_string = byte != b'"' || self.is_escaped;
            self.is_escaped = byte == b'\\' && !self.is_escaped;
            // A raw line break is not allowed here. Nor is a tab, which leaves the record just as invalid.
            return Ok(if byte == b'\n' { b'\t' } else { byte });
        }
        match (self.depth, byte) {
            // These three are the bytes of a byte-order mark.
            (_, b' ' | b'\t' | b'\r' | b'\n') | (0, 0xef | 0xbb | 0xbf) => return Ok(b' '),
            (0, b'[') => {
                self.depth = 1;
                return Ok(b' ');
            }
            (0, _) => return Err(malformed("more text follows its end")),
            (1, b',' | b']') => {
                self.depth -= u64::from(byte == b']');
                return Ok(if std::mem::take(&mut self.has_record) { b'\n' } else { b' ' });
            }
            (1, b'{') => {
                self.has_record = true;
                self.depth = 2;
            }
            (1, _) => return Err(malformed("one of its items is not an object")),
            (_, b'{' | b'[') => self.depth += 1,
            (_, b'}' | b']') => self.depth -= 1,
            (_, b'"') => self.is_in_string = true,
            _ => {}
        }
        Ok(byte)
    }
}

fn malformed(cause: &str) -> io::Error {
    io::Error::other(FormatError::malformed("JSON array of records", cause))
}

impl Read for ArrayAsLines {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.input.read(buffer)?;
        if read == 0 && !buffer.is_empty() && self.depth > 0 {
            return Err(malformed("it is cut off before its closing ]"));
        }
        for byte in &mut buffer[..read] {
            *byte = self.translate(*byte)?;
        }
        Ok(read)
    }
}
