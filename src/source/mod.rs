//! Places that rows are fetched from. Each is a [`Source`], and knows nothing of the daemon.
//!
//! Invariant: a source keeps no position of its own. It asks the [`Sink`] how far each of its streams has got,
//! and the sink stores that position in the same record as the rows. So every row is stored exactly once.

mod contract;
#[cfg(feature = "delta")]
mod delta;
mod failure;
mod files;
mod folder;
mod homes;
mod kafka;
mod labels;
mod metrics;
mod released;
mod state;
mod storage;
mod whole;

pub use contract::{BadInputs, Batches, Counts, Sink, SinkError, Source, Stream, Whole};
pub use files::{DataFile, data_files};
pub use folder::{Folders, Watch};
pub use kafka::{KafkaOptions, offset_of};
pub use metrics::SourceMetrics;
pub use storage::{Storage, is_url, storage_of};
