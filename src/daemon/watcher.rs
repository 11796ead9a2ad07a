//! The watched folders. They are polled, since file events never arrive on network mounts.
//!
//! A file is known by its content, and its position is committed with its rows. So it is taken once
//! whatever happens to its name, and a crash in the middle of it resumes at the next row.

use std::collections::{HashMap, VecDeque};
use std::fs::{File, Metadata};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::Result;
use tokio::runtime::Handle;

use super::committer::{Inlet, Ticket};
use super::file_events::FileEvents;
use super::shared::{Shared, locked};
use crate::format::{FormatError, Purpose, Reader, fingerprint, is_parquet, list_files};
use crate::learner::Gate;
use crate::rows::{Batch, Fault};
use crate::store::{Origin, SourceId, SourceKind, WriteError};

const POLL: Duration = Duration::from_millis(200);
/// A large folder is polled less often, so that listing it takes at most this part of a core.
const POLL_DUTY: u32 = 200;
/// A file with no footer is reported once it has stood unchanged this long.
const WRITER_PATIENCE: Duration = Duration::from_secs(3);
/// A file that could not be opened or stored is tried again after this long.
const RETRY: Duration = Duration::from_secs(2);
/// A file whose rows fit in this is decoded once. A larger one is checked, then decoded again.
const HELD_BYTES: usize = 96 << 20;
/// Labels that the task refuses are strays up to this many rows, or one row in this many. More mean that
/// the daemon has the wrong options, and a file that was taken in part could never be taken again.
const STRAYS: usize = 20;
const IN_FLIGHT: usize = 8;
/// The position of a source that has been read to its end.
const FINISHED: u64 = u64::MAX;

/// Changes whenever a file's content can have.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Stamp([i64; 6]);

impl Stamp {
    fn of(file: &Metadata) -> Self {
        Self([file.ino() as i64, file.len() as i64, file.mtime(), file.mtime_nsec(), file.ctime(), file.ctime_nsec()])
    }

    /// Stands for the file's content in the store, so that a restart need not read it to know it.
    fn source(self, path: &Path) -> SourceId {
        SourceId::named(SourceKind::File, [bytemuck::cast_slice(&self.0), path.as_os_str().as_encoded_bytes()].concat())
    }
}

struct Seen {
    stamp: Stamp,
    since: Instant,
    /// `None` when there is nothing more to do unless the file changes.
    next_try: Option<Instant>,
}

#[derive(Debug, thiserror::Error)]
enum Failure {
    #[error("it has no Parquet footer, so it is cut short or still being written")]
    Incomplete,
    #[error("it is not a Parquet file; use `ansps send` for text and Arrow files, and convert CSV to Parquet")]
    NotParquet,
    #[error(transparent)]
    Io(#[from] std::io::Error),
    #[error(transparent)]
    Format(#[from] FormatError),
    #[error("the labels of {0} rows do not fit the task, so none of its rows is stored: {1}")]
    Labels(usize, Fault),
    /// Not the file's fault.
    #[error(transparent)]
    Store(#[from] WriteError),
    #[error("it changed while it was read, or the daemon is stopping")]
    Interrupted,
}

struct Watcher<'a> {
    shared: &'a Shared,
    runtime: &'a Handle,
    seen: HashMap<PathBuf, Seen>,
}

pub fn run(shared: &Shared, runtime: &Handle) -> Result<()> {
    let mut watcher = Watcher { shared, runtime, seen: HashMap::new() };
    let (mut events, mut closed) = (runtime.block_on(async { FileEvents::new() }), Vec::new());
    while !shared.config.watch.is_empty() && !shared.stopping.is_cancelled() {
        let started = Instant::now();
        let files = watcher.list(&closed);
        let listing = started.elapsed();
        let folders =
            watcher.seen.iter().filter(|(_, seen)| seen.since >= started).filter_map(|(path, _)| path.parent());
        shared.config.watch.iter().map(PathBuf::as_path).chain(folders).for_each(|folder| events.watch(folder));
        files.iter().for_each(|path| watcher.visit(path));
        let has_new = watcher.seen.values().any(|seen| seen.next_try == Some(seen.since));
        let pause = if has_new { POLL / 4 } else { POLL.max(POLL_DUTY * listing).min(Duration::from_secs(60)) };
        let wait = async {
            // Events must not keep a large folder listed without a break.
            if listing > POLL / 20 {
                tokio::time::sleep(pause.min(10 * listing)).await;
            }
            tokio::time::timeout(pause, events.closed_files()).await.unwrap_or_default()
        };
        closed = runtime.block_on(shared.stopping.run_until_cancelled(wait)).unwrap_or_default();
    }
    Ok(())
}

impl Watcher<'_> {
    /// The files, in order, that are due to be tried: those that looked the same at the last poll, and
    /// those that their writers have just `closed`.
    fn list(&mut self, closed: &[PathBuf]) -> Vec<PathBuf> {
        let (mut earlier, mut due, now) = (std::mem::take(&mut self.seen), Vec::new(), Instant::now());
        let mut unlisted = Vec::new();
        for found in self.shared.config.watch.iter().flat_map(|folder| list_files(folder)) {
            let found = found.and_then(|path| {
                path.metadata().map(|file| (path.clone(), Stamp::of(&file))).map_err(|error| (path, error))
            });
            match found {
                Ok((path, _)) if self.seen.contains_key(&path) => {}
                Ok((path, stamp)) => {
                    let known = earlier.remove(&path).filter(|seen| seen.stamp == stamp);
                    let is_due = known
                        .as_ref()
                        .map_or_else(|| closed.contains(&path), |seen| seen.next_try.is_some_and(|time| time <= now));
                    due.extend(is_due.then(|| path.clone()));
                    self.seen.insert(path, known.unwrap_or(Seen { stamp, since: now, next_try: Some(now) }));
                }
                // A file that was renamed in the middle of the listing is no fault.
                Err((path, error))
                    if error.kind() == std::io::ErrorKind::NotFound && !self.shared.config.watch.contains(&path) => {}
                Err((path, error)) => {
                    self.report(&path, &error.into());
                    unlisted.push(path);
                }
            }
        }
        locked(&self.shared.bad_files).retain(|path, _| self.seen.contains_key(path) || unlisted.contains(path));
        due
    }

    fn visit(&mut self, path: &Path) {
        let Seen { stamp, since, .. } = self.seen[path];
        let pause = match self.take(path, stamp) {
            Ok(()) => {
                locked(&self.shared.bad_files).remove(path);
                None
            }
            Err(Failure::Incomplete) if since.elapsed() < WRITER_PATIENCE => Some(POLL),
            Err(Failure::Store(_) | Failure::Interrupted) => Some(RETRY),
            Err(failure) => {
                self.report(path, &failure);
                matches!(failure, Failure::Io(_)).then_some(RETRY)
            }
        };
        self.seen.insert(path.to_owned(), Seen { stamp, since, next_try: pause.map(|pause| Instant::now() + pause) });
    }

    fn report(&self, path: &Path, failure: &Failure) {
        let cause = failure.to_string();
        if locked(&self.shared.bad_files).insert(path.to_owned(), cause.clone()).as_ref() != Some(&cause) {
            self.shared.metrics.files.with_label_values(&["bad"]).inc();
            tracing::error!("cannot take {path:?}: {cause}");
        }
    }

    fn position(&self, source: SourceId) -> Result<u64, WriteError> {
        self.runtime.block_on(self.shared.submitter.position(Inlet::File, source))
    }

    fn take(&self, path: &Path, stamp: Stamp) -> Result<(), Failure> {
        if self.position(stamp.source(path))? == FINISHED {
            return Ok(());
        }
        // No use decoding a large file again and again for a store that is full.
        if locked(&self.shared.store).error.is_some() {
            self.submit(
                path,
                SourceId::named(SourceKind::File, crate::rows::now().to_le_bytes()),
                [Ok(Batch::empty(1))].into_iter(),
            )?;
        }
        let file = File::open(path)?;
        check_ends(&file)?;
        let source =
            SourceId { kind: SourceKind::File, id: fingerprint(&file, path, &self.shared.config.learner.table)? };
        if self.position(source)? == FINISHED {
            self.shared.metrics.files.with_label_values(&["duplicate"]).inc();
            tracing::info!("skipped {path:?}: a file with the same content has been taken");
        } else {
            let read = || Reader::from_file(file.try_clone()?, path, &self.shared.config.learner.table, Purpose::Learn);
            let gate = locked(&self.shared.gate).clone();
            let held = check_all(read()?, gate)?;
            if Stamp::of(&file.metadata()?) != stamp {
                return Err(Failure::Interrupted);
            }
            let end = [Ok(Batch::empty(FINISHED))];
            let (rows, rejected) = match held {
                Some(batches) => self.submit(path, source, batches.into_iter().map(Ok).chain(end)),
                None => self.submit(path, source, read()?.chain(end)),
            }?;
            self.shared.metrics.files.with_label_values(&["taken"]).inc();
            tracing::info!(rows, rejected, "took {path:?}");
            if rejected > 0 {
                tracing::warn!(
                    "rejected {rejected} rows of {path:?}; rejected.jsonl in the data folder has each cause"
                );
            }
        }
        self.submit(path, stamp.source(path), [Ok(Batch::empty(FINISHED))].into_iter()).map(drop)
    }

    /// Stores batches, several at a time. Returns how many rows were stored, and how many rejected.
    fn submit(
        &self,
        path: &Path,
        source: SourceId,
        batches: impl Iterator<Item = Result<Batch, FormatError>>,
    ) -> Result<(usize, usize), Failure> {
        let (mut tickets, mut after, mut counts) = (VecDeque::new(), 0, (0, 0));
        let mut wait = |ticket: Ticket| {
            self.runtime
                .block_on(ticket.outcome())
                .map(|receipt| counts = (counts.0 + receipt.stored, counts.1 + receipt.rejections.len()))
        };
        for batch in batches {
            let batch = batch?;
            if self.shared.stopping.is_cancelled() {
                return Err(Failure::Interrupted);
            }
            let origin = Origin { source, after: std::mem::replace(&mut after, batch.end) };
            tickets.push_back(self.runtime.block_on(self.shared.submitter.submit(
                Inlet::File,
                &path.to_string_lossy(),
                vec![batch],
                Some(origin),
            )));
            tickets.drain(..tickets.len().saturating_sub(IN_FLIGHT)).try_for_each(&mut wait)?;
        }
        tickets.into_iter().try_for_each(&mut wait)?;
        Ok(counts)
    }
}

/// Parquet's magic word is written first and last.
fn check_ends(file: &File) -> Result<(), Failure> {
    let len = file.metadata()?.len();
    let is_magic = |offset: u64| {
        let mut word = [0; 4];
        file.read_exact_at(&mut word, offset).map(|()| is_parquet(&word))
    };
    match len {
        4.. if !is_magic(0)? => Err(Failure::NotParquet),
        12.. if is_magic(len - 4)? => Ok(()),
        _ => Err(Failure::Incomplete),
    }
}

/// Decodes the whole file, so that a bad one adds no rows. Returns its batches if they are few.
/// Of a larger file, only the first labels are tried against the gate.
fn check_all(mut reader: Reader, mut gate: Gate) -> Result<Option<Vec<Batch>>, Failure> {
    let (mut held, mut bytes, mut is_large) = (Vec::new(), 0, false);
    while !is_large && let Some(batch) = reader.next().transpose()? {
        bytes += batch.bytes();
        held.push(batch);
        // Judged from the share read so far, so that a large file wastes little.
        is_large = bytes as f64 > HELD_BYTES as f64 * reader.progress().max(0.1);
    }
    let (mut refused, mut first) = (0, None);
    for batch in &held {
        for fault in batch.rows().map(gate.for_batch()).filter_map(Result::err) {
            (refused, first) = (refused + 1, first.or(Some(fault)));
        }
    }
    let rows: usize = held.iter().map(Batch::len).sum();
    match first {
        Some(fault) if refused > STRAYS.max(rows / STRAYS) => Err(Failure::Labels(refused, fault)),
        _ if is_large => Ok(reader.check_whole().map(|()| None)?),
        _ => Ok(Some(held)),
    }
}
