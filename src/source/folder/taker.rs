//! One try at a watched file or table, and what is logged and counted of it.

use std::path::Path;
use std::sync::Arc;

use super::parquet::{self, Taken, has_magic};
use super::rewrite::Version;
use super::text::{Followed, Follower};
use crate::format::{FileFormat, TableOptions};
use crate::source::contract::{BadInputs, Counts, FINISHED, Sink, SinkError};
use crate::source::failure::Failure;
use crate::source::homes::Homes;
use crate::source::metrics::SourceMetrics;
use crate::source::storage::{Opened, Stamp, Storage};
use crate::store::{SourceId, SourceKind};

/// What all watched folders have in common.
#[derive(Clone)]
pub struct Watch {
    pub formats: Vec<FileFormat>,
    pub table: TableOptions,
    pub bad_files: BadInputs,
    pub metrics: SourceMetrics,
    pub homes: Homes,
}

/// What is kept of a file or a table between tries, to save reading it from its start.
#[derive(Default)]
pub struct Bookmark {
    text: Option<Box<Followed>>,
    #[cfg(feature = "delta")]
    table: Option<Box<crate::source::delta::Mirror>>,
}

/// Stands for a file's content in the store, so that a restart need not read it to know it.
fn stream_of(stamp: Stamp, path: &Path) -> SourceId {
    SourceId::named(SourceKind::File, [bytemuck::cast_slice(&stamp.0), path.as_os_str().as_encoded_bytes()].concat())
}

impl Watch {
    pub(super) fn has_text(&self) -> bool {
        self.formats.iter().any(|&format| format != FileFormat::Parquet)
    }

    /// Whether this very file was dealt with before. A store of version 1 lacks the digests of its local files.
    pub(super) fn knows(path: &Path, stamp: Stamp, is_remote: bool, sink: &dyn Sink) -> Result<bool, SinkError> {
        Ok(sink.position(stream_of(stamp, path))? == FINISHED && (is_remote || Version::at(path, sink)?.is_some()))
    }

    /// Returns why a part of the file waits, if one does. Parquet is read only as `settled`, when it has stopped changing.
    pub(super) fn take_file(
        &self,
        path: &Path,
        Opened { file, stamp }: Opened,
        settled: Option<Stamp>,
        is_remote: bool,
        bookmark: &mut Bookmark,
        sink: &dyn Sink,
    ) -> Result<Option<&'static str>, Failure> {
        // It only spares a later start from reading the file again.
        let remember = || drop(sink.advance(stream_of(stamp, path), FINISHED));
        let is_parquet = has_magic(&file, 0);
        if self.has_text() && !is_parquet {
            let follower = Follower { path, formats: &self.formats, table: &self.table, sink };
            let was_followed = bookmark.text.is_some();
            let appended = follower.follow(file, is_remote, &mut bookmark.text)?;
            self.metrics.followed_bytes.inc_by(appended.bytes);
            if appended.bytes > 0 && !was_followed {
                self.note_taken(path, appended.counts);
            }
            if is_remote && (appended.counts.stored > 0 || appended.bytes == 0) {
                remember();
            }
            return Ok(appended.doubt);
        }
        if !is_parquet && file.metadata()?.len() >= 4 {
            return Err(Failure::not_parquet());
        } else if !self.formats.contains(&FileFormat::Parquet) {
            return Err(Failure::unwatched(FileFormat::Parquet));
        } else if !is_remote && settled != Some(stamp) {
            return Err(Failure::Unsettled);
        }
        match parquet::take(path, &file, &self.table, sink)? {
            Taken::Duplicate if sink.position(stream_of(stamp, path))? == FINISHED => {}
            Taken::Duplicate => {
                self.metrics.files.with_label_values(&["duplicate"]).inc();
                tracing::info!("skipped {path:?}: a file with the same content has been taken");
                remember();
            }
            Taken::New(counts) => {
                self.note_taken(path, counts);
                remember();
            }
            Taken::Nothing(counts) => self.note_taken(path, counts),
        }
        Ok(None)
    }

    #[cfg(feature = "delta")]
    pub(super) fn take_table(
        &self,
        path: &Path,
        storage: &Arc<dyn Storage>,
        bookmark: &mut Bookmark,
        sink: &dyn Sink,
    ) -> Result<(), Failure> {
        let new =
            || Box::new(crate::source::delta::Mirror::new(path, storage, &self.table, &self.metrics, &self.homes));
        bookmark.table.get_or_insert_with(new).catch_up(sink)
    }

    #[cfg(not(feature = "delta"))]
    pub(super) fn take_table(
        &self,
        _: &Path,
        _: &Arc<dyn Storage>,
        _: &mut Bookmark,
        _: &dyn Sink,
    ) -> Result<(), Failure> {
        Err(crate::format::Lake::Delta.refusal(false).into())
    }

    fn note_taken(&self, path: &Path, Counts { stored, rejected }: Counts) {
        self.metrics.files.with_label_values(&["taken"]).inc();
        tracing::info!(rows = stored, rejected, "took {path:?}");
        if rejected > 0 {
            tracing::warn!("rejected {rejected} rows of {path:?}; rejected.jsonl in the data folder has each cause");
        }
    }

    pub(super) fn report(&self, path: &Path, cause: impl Into<Failure>) {
        let cause = cause.into().to_string();
        let earlier = self.bad_files.lock().insert(path.to_owned(), cause.clone());
        if earlier.as_ref() != Some(&cause) {
            self.metrics.files.with_label_values(&["bad"]).inc();
            tracing::error!("cannot take {path:?}: {cause}");
        }
    }
}
