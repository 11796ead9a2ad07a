//! Following a text file as it is appended to.

use std::fs::File;
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::Path;

use xxhash_rust::xxh3::xxh3_64;

use super::lineage::{Extent, Kinship, LastText, Lineage};
use super::parquet::REWRITTEN;
use crate::format::{
    FileFormat, FormatError, Reader, TableOptions, as_plain_lines, end_last_line, partition_key, reject_unlabelled,
};
use crate::rows::{Batch, limits};
use crate::source::contract::{Counts, Sink, SinkError, Stream};
use crate::source::failure::Failure;
use crate::source::labels::LabelCheck;

/// The text that is read at once. More costs fewer fsyncs, and holds more memory.
const PIECE_BYTES: usize = 16 << 20;
/// The start of a CSV file is read again before each piece, so that a few new rows get the types of the old ones.
const SAMPLE_BYTES: usize = 64 << 10;
/// This much before a piece must be as it was, or the file has been truncated and has grown again.
const OVERLAP_BYTES: u64 = 4096;
const LONGEST_ROW_BYTES: usize = 4 * limits::LINE_BYTES;

/// How far a file has been read. What the store keeps gives the same after a restart.
pub struct Followed {
    inode: u64,
    format: FileFormat,
    head_bytes: usize,
    lineage: Lineage,
    read: Extent,
    overlap_digest: u64,
    /// Lines that another lineage has stored.
    shared_lines: u64,
}

#[derive(Default)]
pub struct Appended {
    pub counts: Counts,
    pub bytes: u64,
    /// Why a part of the file waits.
    pub doubt: Option<&'static str>,
}

pub struct Follower<'a> {
    pub path: &'a Path,
    pub formats: &'a [FileFormat],
    pub table: &'a TableOptions,
    pub sink: &'a dyn Sink,
}

fn read_at(file: &File, offset: u64, most: usize) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; file.metadata()?.len().saturating_sub(offset).min(most as u64) as usize];
    let read = file.read_at(&mut bytes, offset)?;
    bytes.truncate(read);
    Ok(bytes)
}

/// Reads ever more from `offset` until `find` finds something, or the file ends.
fn read_until<T>(
    file: &File,
    offset: u64,
    mut size: usize,
    mut find: impl FnMut(&[u8]) -> Result<Option<T>, Failure>,
) -> Result<(Vec<u8>, Option<T>), Failure> {
    loop {
        let text = read_at(file, offset, size)?;
        let found = find(&text)?;
        if found.is_some() || text.len() < size {
            return Ok((text, found));
        }
        if size >= LONGEST_ROW_BYTES {
            let cause = format!("it has no row in the {} MiB from byte {offset} on", size >> 20);
            return Err(FormatError::Layout(cause).into());
        }
        size *= 4;
    }
}

impl Followed {
    fn overlap(&self) -> u64 {
        self.read.bytes.min(OVERLAP_BYTES)
    }

    fn is_of(&self, file: &File) -> io::Result<bool> {
        let overlap = read_at(file, self.read.bytes - self.overlap(), self.overlap() as usize)?;
        Ok(self.read.bytes > 0 && file.metadata()?.ino() == self.inode && xxh3_64(&overlap) == self.overlap_digest)
    }
}

impl Follower<'_> {
    /// Stores the file's new rows. One that `is_copy` of an object will not grow, and may be written to.
    pub fn follow(&self, file: File, is_copy: bool, state: &mut Option<Box<Followed>>) -> Result<Appended, Failure> {
        let (file, is_closed) = as_plain_lines(file)?;
        let is_closed = is_closed || is_copy;
        if is_closed {
            end_last_line(&file)?;
        }
        let mut appended = Appended::default();
        let known = match state.take() {
            Some(known) if known.is_of(&file)? && known.lineage.is_current(self.sink)? => Some(known),
            _ => self.recognise(&file, &mut appended)?,
        };
        let Some(mut followed) = known else { return Ok(appended) };
        let mut outcome = Ok(true);
        while matches!(outcome, Ok(true)) {
            outcome = self.take_piece(&file, is_closed, &mut followed, &mut appended);
        }
        *state = (!is_closed).then_some(followed);
        outcome.map(|_| appended)
    }

    /// `None` if the file has nothing to give yet.
    fn recognise(&self, file: &File, appended: &mut Appended) -> Result<Option<Box<Followed>>, Failure> {
        let format_of = |text: &[u8]| Ok(FileFormat::of_text(&text[..FileFormat::Json.whole_rows(text)], self.table)?);
        let (text, format) = read_until(file, 0, SAMPLE_BYTES, format_of)?;
        let Some(format) = format else {
            // A log may be empty, or have only its header.
            return match text.trim_ascii().contains(&b'\n') || !(text.is_empty() || text.ends_with(b"\n")) {
                true => Err(Failure::Incomplete("none of its lines is a whole row of CSV, LIBSVM, VW or JSON")),
                false => Ok(None),
            };
        };
        if !self.formats.contains(&format) {
            return Err(Failure::unwatched(format));
        }
        let head_bytes = format.first_row_end(&text).unwrap_or(text.len());
        let head = [partition_key(self.path, self.table).as_bytes(), &text[..head_bytes]].concat();
        let (lineage, shared_lines) = match Lineage::find(file, &head, self.sink)? {
            Kinship::Continues(lineage) => (lineage, 0),
            Kinship::Departs(lineage, lines) => {
                let message = format_args!(
                    "{:?} starts with {lines} lines that were taken before, but a later one has changed; the lines after \
                     them were taken as new, so any that were taken before are stored twice",
                    self.path
                );
                self.table.warnings.add(REWRITTEN, &self.path.to_string_lossy(), message);
                (lineage, lines)
            }
            Kinship::Behind => {
                appended.doubt =
                    Some("it starts like a longer text that was taken before, so it waits until it is longer");
                return Ok(None);
            }
        };
        let metadata = file.metadata()?;
        if lineage.is_new()
            && shared_lines == 0
            && LastText::at(self.path, self.sink)?.may_be_repeated_in(metadata.len())
        {
            let message = format_args!(
                "{:?} no longer starts with the text that it had, so all of its rows were taken as new; if it was \
                 written again and not rotated, any that it had before are stored twice",
                self.path
            );
            self.table.warnings.add(REWRITTEN, &self.path.to_string_lossy(), message);
        }
        let inode = metadata.ino();
        let read = Extent::default();
        let overlap_digest = xxh3_64(&[]);
        Ok(Some(Box::new(Followed { inode, format, head_bytes, lineage, read, overlap_digest, shared_lines })))
    }

    /// Says whether there was one.
    fn take_piece(
        &self,
        file: &File,
        is_closed: bool,
        followed: &mut Followed,
        appended: &mut Appended,
    ) -> Result<bool, Failure> {
        let overlap = followed.overlap() as usize;
        let whole_rows = |text: &[u8]| match text.split_at_checked(overlap) {
            Some((old, new)) if xxh3_64(old) == followed.overlap_digest => {
                Ok(Some(overlap + followed.format.whole_rows(new)).filter(|&end| end > overlap))
            }
            _ => Err(Failure::Interrupted),
        };
        let (text, end) = read_until(file, followed.read.bytes - overlap as u64, PIECE_BYTES, whole_rows)?;
        // In a file that will not grow, a quote that is still open is a stray one.
        let Some(end) = end.or((is_closed && text.len() > overlap).then_some(text.len())) else {
            let is_unfinished = !text[overlap..].trim_ascii().is_empty();
            appended.doubt =
                is_unfinished.then_some("its last row has no newline or an open quote, so it waits for the rest");
            return Ok(false);
        };
        let piece = &text[overlap..end];
        let mut read = followed.read.clone();
        read.extend(piece);

        let stream = Stream::of_file(followed.lineage.stream, self.path);
        self.sink.advance(stream.id, followed.shared_lines)?;
        let stored = self.sink.position(stream.id)?;
        let mut batches = (read.lines > stored).then(|| self.batches(file, followed, piece)).transpose()?;
        // A start with the wrong options must not use the file up.
        if stored == 0
            && let Some(first) = batches.take()
        {
            let mut labels = LabelCheck::new(read.lines, self.sink.validator());
            let checked: Vec<_> = first.map(|batch| labels.check(batch?)).collect::<Result<_, _>>()?;
            batches = Some(Box::new(checked.into_iter().map(Ok)));
        }
        followed.lineage.claim(&read, self.path, self.sink)?;
        if let Some(batches) = batches {
            appended.counts += self.sink.store(&stream, &mut batches.map(|batch| batch.map_err(SinkError::from)))?;
            appended.bytes += piece.len() as u64;
        }
        followed.read = read;
        followed.overlap_digest = xxh3_64(&text[end - followed.overlap() as usize..end]);
        Ok(true)
    }

    /// The piece's rows, under their lines in the file.
    fn batches(&self, file: &File, followed: &Followed, piece: &[u8]) -> io::Result<PieceBatches> {
        let is_csv = followed.format == FileFormat::Csv;
        let sample_bytes = if is_csv { SAMPLE_BYTES.max(2 * followed.head_bytes) as u64 } else { 0 };
        let mut text = read_at(file, 0, sample_bytes.min(followed.read.bytes) as usize)?;
        text.truncate(followed.format.whole_rows(&text));
        let sample_lines = memchr::memchr_iter(b'\n', &text).count() as u64;
        text.extend(piece);
        let shift = followed.read.lines - sample_lines.min(followed.read.lines);
        let in_file = move |mut batch: Batch| {
            batch.renumber(batch.end + shift, |line| (line > sample_lines).then_some(line + shift));
            reject_unlabelled(&mut batch);
            batch
        };
        let has_new =
            move |batch: &Result<Batch, _>| !batch.as_ref().is_ok_and(|batch: &Batch| batch.end <= sample_lines);
        let batches = Reader::from_piece(text, is_csv, self.path, self.table);
        Ok(Box::new(batches.filter(has_new).map(move |batch| batch.map(in_file))))
    }
}

type PieceBatches = Box<dyn Iterator<Item = Result<Batch, FormatError>>>;
