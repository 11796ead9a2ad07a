//! Rows as the rest of the crate sees them.
//!
//! A reader fills a [`Batch`], whose features still have the user's ids and names. [`pack`] turns
//! it into packed rows, with columns from a long-lived [`Vocabulary`]. The store keeps that form
//! on disk and training reads it in place, through [`PackedRows`].

mod identity;
mod label;
pub mod limits;
mod names;
mod packing;
mod read;
mod time;

pub use identity::digest::{Digester, id_digest, mix};
pub use identity::named::{NamedRow, late_labels};
pub use identity::ticket::{Served, Ticket, canonical_id, id_at};
pub use label::{Label, LabelCode};
pub use names::dictionary::{Dictionary, Feature};
pub use names::last_use::{Freed, LastUse};
pub use names::vocabulary::{Mark, Vocabulary};
pub use packing::pack::pack;
pub use packing::packed::{Entries, GAP, Row, RowHead, attach_ticket};
pub use packing::packer::Packer;
pub use packing::paging::Access;
pub use packing::pieces::{Piece, Pieces, runs_without};
pub use packing::runs::{PackedRows, Patches, RowRef, Run, UnreadRow};
pub use read::batch::{Batch, BatchRow};
pub use read::builder::{BatchBuilder, Column, PlainEntries};
pub use read::cells::{Cell, Cells, FIRST_ROUNDED, Trailer, Value};
pub use read::column_group::ColumnGroup;
pub use read::conform::Known;
pub use read::nulls::is_null_word;
pub use read::rejection::{Cause, Fault, Rejection, quoted};
pub use time::{Millis, Written, millis, now};
