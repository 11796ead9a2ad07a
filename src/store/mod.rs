//! The append-only log of rows.
//!
//! Invariants:
//! - [`Store::commit`] returns only after an fsync, and a source's position is in the same record
//!   as its rows. So a row that was acknowledged is there after any crash, and is there once.
//! - Only a tail that was never acknowledged is cut. Other damage stops the store from opening.
//! - Bytes that were committed never change, so training reads them in place. A row is forgotten or corrected by a
//!   later record ([`strikes`]). Only [`compact`] removes its bytes, from a store that is not open.
//! - A [`draft`] is no part of the log until it is renamed, and by then it is whole and durable.
//! - What a newer build wrote is refused by name. It is never cut, and never left out by a repair.
//! - Rows are taken only while there is room set aside for retention to drop them ([`spare`]).
//!
//! A data folder holds `lock`, `store/` with its segments ([`record`]) and, once a segment has been
//! dropped or a row forgotten, `store/base` ([`base`]).

mod base;
mod compact;
mod contents;
mod disk;
mod draft;
mod error;
mod expiry;
mod forget;
mod gaps;
mod group;
mod held;
mod ids;
mod inspect;
mod join;
mod ledger;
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
mod reread;
mod retention;
mod scan;
mod seal;
mod selection;
mod spare;
mod stage;
mod strikes;
#[cfg(test)]
mod tests;
mod upkeep;
mod writer;

pub use compact::compact;
pub use disk::{Disk, RealDisk, write_atomically};
pub use draft::{Draft, DraftSegment};
pub use error::{Damage, StoreError, WriteError};
pub use gaps::Gaps;
pub use group::Offer;
pub use held::Held;
pub use ids::ID_BYTES;
pub use inspect::{Found, inspect};
pub use join::Joins;
pub use lock::Lock;
pub use options::StoreOptions;
pub use positions::{SourceId, SourceKind, file_mark};
#[cfg(any(fuzzing, test))]
pub use record::segment_around;
pub use repair::repair;
pub use retention::Retention;
pub use selection::{ByContent, Census, Condition, Selection, count_off};
pub use stage::{Origin, Terms};
pub use writer::{Commit, Store};
