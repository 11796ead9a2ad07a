//! Text in any usual encoding and with any line ends, as UTF-8 with line feeds.

use std::io::{self, Cursor, Read};

use encoding_rs_io::DecodeReaderBytesBuilder;

use crate::format::error::FormatError;
use crate::format::files::stream::Stream;

/// A zero among this many first bytes marks an input as binary. One further on costs only its line.
const BINARY_CHECK_BYTES: usize = 512;

/// The stream as UTF-8 whose lines end in a line feed.
pub fn plain_text(head: &[u8], input: Stream) -> Result<Stream, FormatError> {
    let refuse = |what: &str| Err(FormatError::malformed("input", format!("it is {what}")));
    let utf16 = |input| -> Stream { Box::new(DecodeReaderBytesBuilder::new().strip_bom(true).build(input)) };
    let unmarked_utf16 = |mark: [u8; 2], input: Stream| utf16(Box::new(Cursor::new(mark).chain(input)) as Stream);
    let input = match head {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => return refuse("UTF-32; save it as UTF-8"),
        [b'B', b'Z', b'h', b'1'..=b'9', b'1', ..] => {
            return refuse("bzip2; unpack it, or pipe it in: bzcat FILE | ansps ... -");
        }
        [0xfd, b'7', b'z', b'X', b'Z', ..] => return refuse("xz; unpack it, or pipe it in: xzcat FILE | ansps ... -"),
        [b'P', b'K', 3, 4, ..] => return refuse("a zip archive or a spreadsheet; unpack it, or save it as Parquet"),
        [0xff, 0xfe, ..] | [0xfe, 0xff, ..] => utf16(input),
        [1..=127, 0, 1..=127, 0, ..] => unmarked_utf16([0xff, 0xfe], input),
        [0, 1..=127, 0, 1..=127, ..] => unmarked_utf16([0xfe, 0xff], input),
        _ if head[..head.len().min(BINARY_CHECK_BYTES)].contains(&0) => {
            return refuse("binary, but neither Parquet nor Arrow");
        }
        _ => input,
    };
    let returns_only = !head.contains(&b'\n') && head[..head.len().saturating_sub(2)].contains(&b'\r');
    Ok(if returns_only { Box::new(ReturnsToNewlines(input)) } else { input })
}

struct ReturnsToNewlines(Stream);

impl Read for ReturnsToNewlines {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.0.read(buffer)?;
        for byte in &mut buffer[..read] {
            if *byte == b'\r' {
                *byte = b'\n';
            }
        }
        Ok(read)
    }
}
