//! Any input as socket lines that keep its own line or row numbers.

use tokio::sync::mpsc;

use crate::format::{FormatError, Reader, reject_unlabelled, write_batch_row};
use crate::rows::{Batch, Rejection};

/// Lines `after + 1` to `end`. A line is blank where the input had no good row.
#[derive(Default)]
pub struct Chunk {
    pub text: Vec<u8>,
    pub after: u64,
    pub end: u64,
    pub rows: u64,
    pub rejections: Vec<Rejection>,
    /// How much of the input ends here.
    pub share: f64,
}

impl Chunk {
    /// Cuts `batch`, which follows line `after`, into chunks of at most `most_rows`.
    pub fn cut(mut batch: Batch, after: u64, most_rows: u64, share: f64) -> Vec<Self> {
        reject_unlabelled(&mut batch);
        let starting = |after| Self { after, end: after, share, ..Self::default() };
        let mut chunks = Vec::new();
        let mut chunk = starting(after);
        for row in batch.rows().filter(|row| row.is_kept()) {
            if chunk.rows == most_rows {
                let next = starting(chunk.end);
                chunks.push(std::mem::replace(&mut chunk, next));
            }
            chunk.pad_to(row.place - 1);
            match row.label() {
                // The daemon knows whether the word is a class.
                Some(word) if row.lone_word => chunk.text.extend(format!("{word}\n").bytes()),
                _ => write_batch_row(row, &mut chunk.text),
            }
            chunk.end = row.place;
            chunk.rows += 1;
        }
        chunk.pad_to(batch.end);
        chunk.rejections = batch.rejections;
        chunk.rejections.sort_by_key(|rejection| rejection.place);
        chunks.push(chunk);
        chunks
    }

    /// Lines `after + 1` to `end`, all blank.
    pub fn blank(after: u64, end: u64) -> Self {
        let mut chunk = Self { after, end: after, ..Self::default() };
        chunk.pad_to(end);
        chunk
    }

    fn pad_to(&mut self, line: u64) {
        self.text.extend(std::iter::repeat_n(b'\n', (line - self.end) as usize));
        self.end = line;
    }

    /// Drops the lines up to number `line`, and returns how many of them were rows.
    pub fn drop_through(&mut self, line: u64) -> u64 {
        let dropped = self.text.split_inclusive(|&byte| byte == b'\n').take(line.saturating_sub(self.after) as usize);
        let (bytes, rows) =
            dropped.fold((0, 0), |(bytes, rows), line| (bytes + line.len(), rows + u64::from(line.len() > 1)));
        self.text.drain(..bytes);
        self.after = line.clamp(self.after, self.end);
        self.rows -= rows;
        rows
    }
}

/// Reads and converts on a thread of its own, a few chunks ahead of the network.
pub fn read_ahead(mut reader: Reader, rate: Option<usize>) -> mpsc::Receiver<Result<Chunk, FormatError>> {
    let (sender, chunks) = mpsc::channel(4);
    // A paced stream goes out in hundredths of a second.
    let most_rows = rate.map_or(u64::MAX, |rate| rate.div_ceil(100) as u64);
    std::thread::spawn(move || {
        let mut after = 0;
        while let Some(batch) = reader.next() {
            let cut = match batch {
                Ok(batch) => {
                    let after = std::mem::replace(&mut after, batch.end);
                    Chunk::cut(batch, after, most_rows, reader.progress()).into_iter().map(Ok).collect()
                }
                Err(error) => vec![Err(error)],
            };
            if cut.into_iter().any(|chunk| sender.blocking_send(chunk).is_err()) {
                break;
            }
        }
    });
    chunks
}
