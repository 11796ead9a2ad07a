//! Streams of bytes: looked into, decompressed and counted.

use std::io::{self, Cursor, Read};

use bytes::Bytes;

use super::progress::Progress;
use crate::format::error::FormatError;

/// What a pipe holds by default, so one read empties it.
const READ_BYTES: usize = 64 << 10;
/// The search for a first line's end stops here. Only a longer line can hide that lines end in carriage returns.
const PEEK_BYTES: usize = 64 << 10;

pub type Stream = Box<dyn Read + Send>;

/// An input with any compression undone.
pub struct Decompressed {
    /// The first bytes, which `stream` still holds too.
    pub head: Vec<u8>,
    pub stream: Stream,
    pub was_compressed: bool,
}

/// Undoes gzip or zstd. `progress` counts the bytes that go in, and `limit` bounds those that come out.
pub fn decompress(input: Stream, progress: Progress, limit: Option<usize>) -> io::Result<Decompressed> {
    let (head, input) = peek(Box::new(Metered { input, count: progress, limit: None }))?;
    let (input, was_compressed): (Stream, _) = match head[..] {
        [0x1f, 0x8b, ..] => (Box::new(flate2::read::MultiGzDecoder::new(input)), true),
        // A zstd frame, or a skippable one before it.
        [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
            (Box::new(zstd::Decoder::new(input)?), true)
        }
        _ => (input, false),
    };
    let (head, stream) = peek(Box::new(Metered { input, count: Progress::default(), limit }))?;
    Ok(Decompressed { head, stream, was_compressed })
}

/// Parquet and Arrow files are read from their ends, so a stream of one has to be held whole.
pub fn read_whole(mut input: Stream) -> io::Result<Bytes> {
    let mut bytes = Vec::new();
    input.read_to_end(&mut bytes)?;
    Ok(bytes.into())
}

/// Appends what one read gives, which on a pipe is whatever has been written so far.
pub fn read_once(input: &mut impl Read, bytes: &mut Vec<u8>) -> io::Result<usize> {
    let mut buffer = [0; READ_BYTES];
    loop {
        match input.read(&mut buffer) {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
            Ok(read) => {
                bytes.extend_from_slice(&buffer[..read]);
                return Ok(read);
            }
        }
    }
}

/// The first bytes of a stream, and the stream with them put back. A pipe is not awaited past its first line.
fn peek(mut input: Stream) -> io::Result<(Vec<u8>, Stream)> {
    let mut head = Vec::new();
    while head.len() < PEEK_BYTES && !head.contains(&b'\n') {
        if read_once(&mut input, &mut head)? == 0 {
            break;
        }
    }
    Ok((head.clone(), Box::new(Cursor::new(head).chain(input))))
}

/// Counts the bytes that pass, and fails beyond a limit.
struct Metered {
    input: Stream,
    count: Progress,
    limit: Option<usize>,
}

impl Read for Metered {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.input.read(buffer)?;
        self.count.advance(read as u64);
        match self.limit {
            Some(limit) if self.count.done() > limit as u64 => {
                Err(io::Error::other(FormatError::TooLarge { what: "the decompressed input", limit }))
            }
            _ => Ok(read),
        }
    }
}
