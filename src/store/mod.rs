//! The append-only log of rows.
//!
//! Invariants:
//! - [`Store::commit`] returns only after an fsync, and a source's position is in the same record
//!   as its rows. So a row that was acknowledged is there after any crash, and is there once.
//! - Only a tail that was never acknowledged is cut. Other damage stops the store from opening.
//! - Bytes that were committed never change, so training reads them in place.
//! - A [`draft`] is no part of the log until it is renamed, and by then it is whole and durable.
//! - What a newer build wrote is refused by name. It is never cut, and never left out by a repair.
//! - Rows are taken only while there is room set aside for retention to drop them ([`spare`]).
//!
//! A data folder holds `lock`, `store/` with its segments ([`record`]) and, once retention has
//! dropped a segment, `store/base` ([`base`]).

mod base;
mod disk;
mod draft;
mod error;
mod lock;
mod log;
mod mapping;
mod options;
mod paths;
mod pending;
mod positions;
mod record;
mod recover;
mod repair;
mod retention;
mod scan;
mod seal;
mod spare;
mod stage;
#[cfg(test)]
mod tests;
mod writer;

pub use disk::{Disk, RealDisk, write_atomically};
pub use draft::{Draft, DraftSegment};
pub use error::{Damage, StoreError, WriteError};
pub use lock::Lock;
pub use options::StoreOptions;
pub use positions::{SourceId, SourceKind};
#[cfg(any(fuzzing, test))]
pub use record::segment_around;
pub use repair::repair;
pub use retention::Retention;
pub use scan::{Found, inspect};
pub use stage::{Offer, Origin, Terms};
pub use writer::{Commit, Store};
