//! Rows as the rest of the crate sees them.
//!
//! A reader fills a [`Batch`], whose features still have the user's ids and names. [`pack`] turns
//! it into packed rows, with columns from a long-lived [`Vocabulary`]. The store keeps that form
//! on disk and training reads it in place, through [`PackedRows`].

mod batch;
mod builder;
mod cells;
mod conform;
mod dictionary;
mod dictionary_file;
mod digest;
mod join;
mod label;
mod last_use;
pub mod limits;
mod named;
mod nulls;
mod pack;
mod packed;
mod packer;
mod paging;
mod pieces;
mod rejection;
mod renumber;
mod runs;
mod stretch;
mod ticket;
mod time;
mod vocabulary;

pub use batch::{Batch, BatchRow};
pub use builder::{BatchBuilder, Column, PlainEntries};
pub use cells::{Cell, Cells, FIRST_ROUNDED, Trailer, Value};
pub use conform::Known;
pub use dictionary::{Dictionary, Feature};
pub use digest::{Digester, id_digest, mix};
pub use join::{Join, Seen};
pub use label::{Label, LabelCode};
pub use last_use::{Freed, LastUse};
pub use named::NamedRow;
pub use nulls::is_null_word;
pub use pack::pack;
pub use packed::{Entries, GAP, Row, RowHead, attach_ticket};
pub use packer::Packer;
pub use paging::Access;
pub use pieces::{Piece, Pieces, runs_without};
pub use rejection::{Cause, Fault, Rejection, quoted};
pub use runs::{PackedRows, Patches, RowRef, Run, UnreadRow};
pub use stretch::Stretch;
pub use ticket::{Served, Ticket, canonical_id, id_at};
pub use time::{Millis, millis, now};
pub use vocabulary::{Mark, Vocabulary};
