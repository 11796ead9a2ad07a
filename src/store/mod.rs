//! The append-only log of rows.
//!
//! A [`Store`] is a `Log` of records, and the `StoreState` that they add up to. Rows are staged into records, the log
//! makes those durable, and the state applies them. Opening a store applies the same records again.
//!
//! Invariants:
//! - [`Store::commit`] returns only after an fsync, and a source's position is in the same record
//!   as its rows. So a row that was acknowledged is there after any crash, and is there once.
//! - Only a tail that was never acknowledged is cut. Other damage stops the store from opening.
//! - Bytes that were committed never change, so training reads them in place. A row is forgotten or corrected by a
//!   tombstone in a later record. Only [`compact`] removes its bytes, from a store that is not open.
//! - A [`Draft`] is no part of the log until it is renamed, and by then it is whole and durable.
//! - What a newer build wrote is refused by name. It is never cut, and never left out by a repair.
//! - Rows are taken only while there is room set aside for retention to drop them ([`disk::spare`]).
//!
//! A data folder holds `lock`, `store/` with its segments ([`log::frame`]) and, once a segment has been
//! dropped or a row forgotten, `store/base` ([`log::base`]).

mod disk;
mod error;
mod log;
mod maintain;
mod options;
mod released;
mod state;
#[cfg(test)]
mod tests;
mod write;

pub use disk::files::{Disk, RealDisk, write_atomically};
pub use disk::lock::Lock;
pub use error::{Damage, StoreError, WriteError};
#[cfg(any(fuzzing, test))]
pub use log::frame::segment_around;
pub use log::held::Held;
pub use log::source::{SourceId, SourceKind, file_mark};
pub use maintain::compact::compact;
pub use maintain::repair::repair;
pub use maintain::selection::{ByContent, Census, Condition, Selection, count_off};
pub use maintain::snapshot::Snapshot;
pub use options::{Retention, StoreOptions};
pub use state::apply::Standing;
pub use state::gaps::Gaps;
pub use state::ids::ID_BYTES;
pub use write::draft::{Draft, DraftSegment};
pub use write::group::Offer;
pub use write::join::Joins;
pub use write::join_rule::Join;
pub use write::memory::MemoryStore;
pub use write::stage::{Origin, Terms};
pub use write::store::{Commit, Store};
