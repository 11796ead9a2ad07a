//! Taking one Parquet file: all of its new rows or, if it is bad, none. One that meets a limit goes on from there later.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::Path;

use super::rewrite::{Prefix, Version};
use crate::format::{FormatError, Purpose, Reader, TableOptions, fingerprint, is_parquet};
use crate::rows::Batch;
use crate::source::contract::{Counts, FINISHED, Sink, SinkError, Stream};
use crate::source::failure::Failure;
use crate::source::storage::Stamp;
use crate::source::whole::store_file;
use crate::store::{SourceId, SourceKind};

/// The kind of warning about a file that may have brought its old rows again.
pub const REWRITTEN: &str = "rewritten";

pub enum Taken {
    /// A file with the same content was dealt with before.
    Duplicate,
    New(Counts),
    /// Every row was rejected. Nothing is remembered, so other options may take it after a restart.
    Nothing(Counts),
}

pub fn take(path: &Path, file: &File, table: &TableOptions, sink: &dyn Sink) -> Result<Taken, Failure> {
    let metadata = file.metadata()?;
    if metadata.len() < 12 || !has_magic(file, metadata.len() - 4) {
        return Err(Failure::Incomplete("it has no Parquet footer, so it is cut short or still being written"));
    }
    let is_unchanged = || file.metadata().is_ok_and(|now| Stamp::of(&now) == Stamp::of(&metadata));
    let content = SourceId { kind: SourceKind::File, id: fingerprint(file, path, table)? };
    let read = || Reader::from_file(file.try_clone()?, path, table, Purpose::Learn);
    match (Attempt { path, content, table, sink }).take(&read, &is_unchanged) {
        Err(SinkError::Format(_)) if !is_unchanged() => Err(Failure::Interrupted),
        outcome => Ok(outcome?),
    }
}

/// Parquet's magic word is written first and last.
pub fn has_magic(file: &File, offset: u64) -> bool {
    let mut word = [0; 4];
    file.read_exact_at(&mut word, offset).is_ok() && is_parquet(&word)
}

struct Attempt<'a> {
    path: &'a Path,
    content: SourceId,
    table: &'a TableOptions,
    sink: &'a dyn Sink,
}

type Read<'a> = &'a dyn Fn() -> Result<Reader, FormatError>;

impl Attempt<'_> {
    fn take(&self, read: Read<'_>, is_unchanged: &dyn Fn() -> bool) -> Result<Taken, SinkError> {
        let Self { path, content, sink, .. } = *self;
        let earlier = Version::at(path, sink)?;
        let is_noted = earlier.is_some_and(|earlier| earlier.content() == content);
        if sink.position(content)? == FINISHED {
            // A copy may grow too.
            if !is_noted
                && let Ok(whole) = read().and_then(|batches| Prefix::of(batches, u64::MAX))
                && whole.rows > 0
            {
                Version::save(path, content, whole, sink)?;
            }
            return Ok(Taken::Duplicate);
        }
        let kept = earlier.filter(|_| !is_noted).map(|earlier| self.pass_over(earlier, read)).transpose()?;

        let whole = std::cell::Cell::new(Prefix::default());
        let look_at = |batch: &Batch| {
            let mut prefix = whole.get();
            prefix.extend(batch, u64::MAX);
            whole.set(prefix);
        };
        let approve = || match is_unchanged() {
            // An empty version says nothing of the next.
            true if is_noted || whole.get().rows == 0 => Ok(()),
            true => Version::save(path, content, whole.get(), sink),
            false => Err(FormatError::Layout("it changed while it was read".into()).into()),
        };
        let counts = store_file(&Stream::of_file(content, path), read, look_at, approve, sink)?;
        if kept == Some(false) && counts.stored > 0 {
            let message = format_args!(
                "{path:?} was written again, and does not start with the rows that it had, so all of its rows were \
                 taken as new; any that it had before are stored twice"
            );
            self.table.warnings.add(REWRITTEN, &path.to_string_lossy(), message);
        }
        let is_claimed = counts.stored > 0 || sink.position(content)? == FINISHED;
        Ok(if is_claimed { Taken::New(counts) } else { Taken::Nothing(counts) })
    }

    /// Moves the position past the rows that are stored of the earlier version, or says that this one lacks them.
    fn pass_over(&self, earlier: Version, read: Read<'_>) -> Result<bool, SinkError> {
        let stored = self.sink.position(earlier.content())?.min(earlier.whole.rows);
        if stored > 0 && Prefix::of(read()?, earlier.whole.rows)? != earlier.whole {
            return Ok(false);
        }
        self.sink.advance(self.content, stored).map(|()| true)
    }
}
