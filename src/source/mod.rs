//! Places that rows are fetched from. Each is a [`Source`], and knows nothing of the daemon.
//!
//! Invariant: a source keeps no position of its own. It asks the [`Sink`] how far each of its streams has got,
//! and the sink stores that position in the same record as the rows. So every row is stored exactly once.

mod contract;
mod folder;

pub use contract::{BadInputs, Batches, Counts, Sink, SinkError, Source, Whole};
pub use folder::Folders;
