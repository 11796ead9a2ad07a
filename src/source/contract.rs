//! What a source does, and what it is given.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use crate::format::FormatError;
use crate::learner::LabelValidator;
use crate::rows::Batch;
use crate::store::{Census, Selection, SourceId, WriteError, file_mark};

/// Fetches rows, on a thread of its own.
pub trait Source: Send {
    /// Waits for at most `limit`, and says whether it is time to fetch.
    fn wait(&mut self, limit: Duration) -> bool;

    /// Hands whatever is new to `sink`. What fails is tried again at a later fetch, or reported as a bad input.
    fn fetch(&mut self, sink: &dyn Sink);
}

/// The position of a stream that has been read to its end.
pub const FINISHED: u64 = u64::MAX;

/// Anything whose rows have rising numbers: a file, an object, a partition.
#[derive(Clone)]
pub struct Stream {
    pub id: SourceId,
    /// For the file of rejections.
    pub name: String,
    /// What its rows can be forgotten by, as [`file_mark`].
    pub file: Option<u64>,
}

impl Stream {
    pub fn of_file(id: SourceId, path: &Path) -> Self {
        let name = path.to_string_lossy().into_owned();
        Self { id, file: Some(file_mark(&name)), name }
    }
}

/// A stream's batches, in order. Each one's `end` is the stream's position after it, and positions may skip.
pub type Batches<'a> = &'a mut dyn Iterator<Item = Result<Batch, SinkError>>;

/// Where a source's rows go.
pub trait Sink {
    /// The number of the last row that is stored of `stream`, or 0.
    fn position(&self, stream: SourceId) -> Result<u64, SinkError>;

    /// Stores the batches, and returns once they are durable. Rows that are stored already are left out.
    ///
    /// What is not stored claims nothing. The position stays at 0 until a row is stored, and never passes a row
    /// that a limit refuses: that ends the call with [`WriteError::Limit`].
    fn store(&self, stream: &Stream, batches: Batches<'_>) -> Result<Counts, SinkError>;

    /// The same for several streams, which share their fsyncs.
    fn store_each(&self, streams: Vec<(Stream, Vec<Batch>)>) -> Result<Counts, SinkError>;

    /// Reads a stream from its start to its end, and writes it meanwhile, but stores no row unless every batch is sound.
    /// Memory does not grow with the stream.
    fn store_whole(&self, stream: &Stream, batches: Batches<'_>) -> Result<Whole, SinkError>;

    /// Moves a position on with no rows.
    fn advance(&self, stream: SourceId, position: u64) -> Result<(), SinkError>;

    /// What was last saved under `source`. [`State`](super::state::State) reads it.
    fn load_state(&self, source: SourceId) -> Result<Option<Vec<u8>>, SinkError>;

    /// Replaces states in this order, and returns once they are durable. One that has not changed costs no write.
    fn save_states(&self, states: Vec<(SourceId, Vec<u8>)>) -> Result<(), SinkError>;

    /// Forgets rows durably. Returns how many, and what the store lacked of the selection's census.
    fn forget(&self, selection: Selection) -> Result<(u64, Census), SinkError>;

    /// Fails while the store cannot write, so that a source need not read a large input in vain.
    fn check_writable(&self) -> Result<(), SinkError>;

    /// A copy of the check that labels must pass, to try an input against before any of it is stored.
    fn validator(&self) -> LabelValidator;
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Counts {
    pub stored: usize,
    pub rejected: usize,
}

impl std::ops::AddAssign for Counts {
    fn add_assign(&mut self, more: Self) {
        self.stored += more.stored;
        self.rejected += more.rejected;
    }
}

/// What became of a stream whose every batch was sound.
pub enum Whole {
    Stored(Counts),
    /// A limit, or rows from elsewhere, came in the way. Read it again for [`Sink::store`], which takes the rest.
    Sound {
        stored: usize,
    },
}

#[derive(Debug, thiserror::Error)]
pub enum SinkError {
    /// The input's own fault. [`Sink::store`] has stored the batches before it.
    #[error(transparent)]
    Format(#[from] FormatError),
    #[error(transparent)]
    Store(#[from] WriteError),
    #[error("the daemon is stopping")]
    Stopping,
}

/// The inputs that cannot be read now, by path or URL, and why. A clone sees the same ones.
#[derive(Clone, Default)]
pub struct BadInputs(Arc<Mutex<BTreeMap<PathBuf, String>>>);

impl BadInputs {
    pub fn lock(&self) -> MutexGuard<'_, BTreeMap<PathBuf, String>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
