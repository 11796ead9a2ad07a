//! A stream of text, cut into chunks of whole lines.

use std::collections::VecDeque;
use std::io::Read;

use super::lines::parse_lines;
use crate::format::error::FormatError;
use crate::format::files::stream::read_once;
use crate::format::options::{Purpose, TableOptions};
use crate::parallel;
use crate::rows::{Batch, limits};

/// The text of one batch. Larger chunks cost less for each row, and take more memory on each thread.
const CHUNK_BYTES: usize = 256 << 10;
/// More chunks at a time keep the threads evenly busy, and hold more text and rows in memory.
const CHUNKS_PER_THREAD: usize = 4;
/// Threads beyond this many get no chunks of their own, which bounds that memory on a large machine.
const MAX_THREADS: usize = 8;
/// Only a very long line makes a chunk this large. No more is read until it has been parsed.
const LONG_CHUNK_BYTES: usize = 4 * CHUNK_BYTES;

/// Batches from a stream of text, parsed a few chunks at a time on all threads.
pub struct TextBatches<R> {
    input: R,
    options: TableOptions,
    purpose: Purpose,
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
    pub fn new(input: R, options: TableOptions, purpose: Purpose) -> Self {
        Self {
            input,
            options,
            purpose,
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
    fn read_chunk(&mut self) -> std::io::Result<Vec<u8>> {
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
        while chunks.len() < CHUNKS_PER_THREAD * rayon::current_num_threads().min(MAX_THREADS) {
            let chunk = self.read_chunk()?;
            if chunk.is_empty() {
                break;
            }
            let lines_before = self.lines;
            self.lines += memchr::memchr_iter(b'\n', &chunk).count() as u64;
            let is_long = chunk.len() > LONG_CHUNK_BYTES;
            chunks.push((chunk, lines_before));
            if is_long || self.is_live {
                break;
            }
        }
        let options = &self.options;
        let purpose = self.purpose;
        let parse = |(text, before): &(Vec<u8>, u64)| parse_lines(purpose, text, *before, options, |_, _| ());
        self.parsed.extend(parallel::map(&chunks, parse));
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
