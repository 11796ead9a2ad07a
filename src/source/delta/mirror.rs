//! Keeps the store in step with a table, a commit at a time.

use std::io::{self, ErrorKind};
use std::path::Path;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::changes::Step;
use super::log::{Log, if_there};
use super::snapshot::Snapshot;
use crate::format::TableOptions;
use crate::source::contract::{Sink, SinkError};
use crate::source::failure::Failure;
use crate::source::homes::Homes;
use crate::source::metrics::SourceMetrics;
use crate::source::released::positions as released;
use crate::source::state::State;
use crate::source::storage::{Stamp, Storage};
use crate::store::{SourceId, SourceKind};

/// A table's position is its stored version plus 1. The bits above these count the times that it was reconciled, so
/// that the position rises even when the version falls.
const VERSION_BITS: u32 = 40;
const VERSION_MASK: u64 = (1 << VERSION_BITS) - 1;

pub struct Mirror {
    log: Log,
    options: TableOptions,
    metrics: SourceMetrics,
    homes: Homes,
    /// With the stamp of that version's commit, which changes if the table is made anew.
    stored: Option<(Stored, Option<Stamp>)>,
}

/// The version whose rows are in the store.
struct Stored {
    snapshot: Snapshot,
    position: u64,
}

/// The place where a table was first seen, whose mark its rows keep.
#[derive(Serialize, Deserialize)]
struct Home {
    mark: u64,
}

impl State for Home {}

impl Home {
    fn mark_of(table: SourceId, sink: &dyn Sink) -> Result<Option<u64>, SinkError> {
        Self::load(table, sink)?.map_or_else(|| released::home(table, sink), |home| Ok(Some(home.mark)))
    }
}

/// A table is known by its id, so it may be moved.
fn stream_of(snapshot: &Snapshot) -> SourceId {
    SourceId::named(SourceKind::File, format!("delta {}", snapshot.id))
}

impl Drop for Mirror {
    fn drop(&mut self) {
        self.homes.leave(&self.log.root);
    }
}

impl Mirror {
    pub fn new(
        root: &Path,
        storage: &Arc<dyn Storage>,
        options: &TableOptions,
        metrics: &SourceMetrics,
        homes: &Homes,
    ) -> Self {
        let log = Log { root: root.to_owned(), storage: storage.clone() };
        Self { log, options: options.clone(), metrics: metrics.clone(), homes: homes.clone(), stored: None }
    }

    pub fn catch_up(&mut self, sink: &dyn Sink) -> Result<(), Failure> {
        let (mut stored, mut stamp) = match self.stored.take() {
            Some((stored, stamp)) if self.log.stamp(stored.snapshot.version)? == stamp => (stored, stamp),
            _ => {
                let stored = self.resume(sink)?;
                let stamp = self.log.stamp(stored.snapshot.version)?;
                (stored, stamp)
            }
        };
        self.claim_home(&stored.snapshot, sink)?;
        while let Some(actions) = self.log.commit(stored.snapshot.version + 1)? {
            let change = stored.snapshot.apply(stored.snapshot.version + 1, &actions)?;
            stored.position += 1;
            let applied = self.step(&stored, sink)?.apply(&change);
            stored = self.conclude(stored, applied, sink)?;
            stamp = self.log.stamp(stored.snapshot.version)?;
            self.metrics.delta_commits.inc();
        }
        self.stored = Some((stored, stamp));
        Ok(())
    }

    fn newest(&self) -> Result<Snapshot, Failure> {
        let listing = self.log.list()?;
        let version = listing.newest().ok_or(Failure::Incomplete("its Delta log has no commit"))?;
        Ok(self.log.snapshot(&listing, version)?)
    }

    fn resume(&self, sink: &dyn Sink) -> Result<Stored, Failure> {
        let newest = self.newest()?;
        self.claim_home(&newest, sink)?;
        let table = stream_of(&newest);
        let position = sink.position(table)?;
        // The version at which the first reading began, plus 1. A kill must not change which files that reads.
        let mut first = sink.position(table.child("first"))?;
        let folder = SourceId::of_path(&self.log.root).child("delta");
        if position == 0 && first == 0 {
            if sink.position(folder)? > 0 {
                return self.reconcile(newest, "it has been made anew", sink);
            }
            first = newest.version + 1;
            sink.advance(table.child("first"), first)?;
            sink.advance(folder, 1)?;
        }
        let version = (if position > 0 { position & VERSION_MASK } else { first }) - 1;
        let listing = self.log.list()?;
        let snapshot = match listing.goes_on_from(version) {
            true if version == newest.version => Some(newest),
            true => if_there(self.log.snapshot(&listing, version))?,
            false => None,
        };
        let Some(snapshot) = snapshot else {
            return self.reconcile(self.newest()?, &format!("its log no longer has version {version}"), sink);
        };
        if position > 0 {
            return Ok(Stored { snapshot, position });
        }
        let stored = Stored { snapshot, position: first };
        let loaded = self.step(&stored, sink)?.load(&stored.snapshot.parts(), &stored.snapshot.former_files);
        self.conclude(stored, loaded.map(|()| 0), sink)
    }

    /// A copy of a table has its id, and so its positions. The place where it was first seen goes before any other.
    fn claim_home(&self, snapshot: &Snapshot, sink: &dyn Sink) -> Result<(), Failure> {
        let table = stream_of(snapshot);
        let is_first_home = Home::mark_of(table, sink)? == Some(self.own_mark());
        let is_older = snapshot.version + 1 < sink.position(table)? & VERSION_MASK;
        if is_older && !is_first_home {
            return Err(Failure::Unwatched("it is an older copy of a Delta table that is stored already".into()));
        }
        let other = self.homes.settle(&snapshot.id, &self.log.root, is_first_home);
        other.map_or(Ok(()), |other| Err(Failure::Unwatched(format!("it is a copy of the Delta table {other:?}"))))
    }

    fn own_mark(&self) -> u64 {
        SourceId::of_path(&self.log.root).mark()
    }

    fn step<'a>(&'a self, target: &Stored, sink: &'a dyn Sink) -> Result<Step<'a>, Failure> {
        let table = stream_of(&target.snapshot);
        let known = Home::mark_of(table, sink)?;
        let mark = known.unwrap_or_else(|| self.own_mark());
        if known.is_none() {
            sink.save_states(vec![Home { mark }.under(table)])?;
        }
        Ok(Step { table, mark, number: target.position, storage: &self.log.storage, options: &self.options, sink })
    }

    /// Records a step as done. One that can never be done gives way to the newest version.
    fn conclude(&self, target: Stored, forgotten: Result<u64, Failure>, sink: &dyn Sink) -> Result<Stored, Failure> {
        let version = target.snapshot.version;
        let is_vacuumed = |error: &io::Error| error.kind() == ErrorKind::NotFound;
        match forgotten {
            Ok(forgotten) => self.record(target, forgotten, sink),
            Err(Failure::Io(error)) if is_vacuumed(&error) => {
                self.reconcile(self.newest()?, &format!("a file that version {version} needs is gone"), sink)
            }
            Err(Failure::Format(_)) if self.log.stamp(version + 1)?.is_some() => {
                self.reconcile(self.newest()?, &format!("a file of version {version} is bad"), sink)
            }
            Err(failure) => Err(failure),
        }
    }

    fn record(&self, target: Stored, forgotten: u64, sink: &dyn Sink) -> Result<Stored, Failure> {
        self.metrics.delta_deleted_rows.inc_by(forgotten);
        sink.advance(stream_of(&target.snapshot), target.position)?;
        tracing::info!(version = target.snapshot.version, forgotten, "followed {:?}", self.log.root);
        Ok(target)
    }

    fn reconcile(&self, snapshot: Snapshot, cause: &str, sink: &dyn Sink) -> Result<Stored, Failure> {
        let reconciled = (sink.position(stream_of(&snapshot))? >> VERSION_BITS) + 1;
        let target = Stored { position: reconciled << VERSION_BITS | (snapshot.version + 1), snapshot };
        let forgotten = self.step(&target, sink)?.reconcile(&target.snapshot.parts())?;
        let root = &self.log.root;
        let message = format_args!(
            "{root:?} was compared with the store row by row, since {cause}; any of its rows that retention or a \
             request had removed are stored again"
        );
        self.options.warnings.add("reconciled", &root.to_string_lossy(), message);
        self.record(target, forgotten, sink)
    }
}
