//! Rows as the rest of the crate sees them.
//!
//! A reader fills a [`Batch`], whose features still have the user's ids and names. [`pack`] turns
//! it into packed rows, with columns from a long-lived [`Vocabulary`]. The store keeps that form
//! on disk and training reads it in place, through [`PackedRows`].

mod batch;
mod dictionary;
mod label;
pub mod limits;
mod packed;
mod paging;
mod rejection;
mod runs;

pub use batch::{Batch, BatchBuilder, BatchRow, Column, PlainEntries};
pub use dictionary::{Dictionary, Feature, Vocabulary};
pub use label::{Label, LabelCode};
pub use packed::{Entries, Row, pack};
pub use paging::Access;
pub use rejection::{Cause, Fault, Rejection, quoted};
pub use runs::{PackedRows, RowRef, Run};

/// Milliseconds since the Unix epoch.
pub type Millis = i64;

/// The wall clock.
pub fn now() -> Millis {
    let since_epoch = std::time::UNIX_EPOCH.elapsed().unwrap_or_default();
    since_epoch.as_millis() as Millis
}
