//! Input of every kind into [`Batch`](crate::rows::Batch)es. All commands and sources read through here.
//!
//! A fault in one row is a [`Rejection`](crate::rows::Rejection) inside its batch and costs no
//! other row. A fault in the input as a whole is a [`FormatError`].

mod category;
mod columnar;
mod csv;
mod error;
mod files;
mod matrix;
mod memory;
mod options;
mod reader;
mod roles;
mod seen_columns;
mod table;
#[cfg(test)]
mod tests;
mod text;
mod time;

pub use columnar::guard::{guarded, is_guarded_panic};
pub use columnar::ipc::{IPC_MARKER, IpcDecoder};
pub use columnar::parquet::{is_parquet, row_group_sizes};
pub use error::FormatError;
pub use files::folder::{Found, fingerprint, is_skipped, list_files, partition_key, path_order, walk};
pub use files::lakes::Lake;
pub use files::partitions::Partition;
pub use memory::Rows;
pub use options::{Purpose, TableOptions};
pub use reader::{Reader, collect_bounded};
pub use roles::Role;
pub use seen_columns::SeenColumns;
#[cfg(feature = "daemon")]
pub use text::appended::{FileFormat, as_plain_lines, end_last_line};
pub use text::lines::{Note, line_too_long, parse_lines};
#[cfg(test)]
pub use text::write::{LineHead, write_row};
pub use text::write::{reject_unlabelled, rejected_row, write_batch_row, write_packed_row};
pub use time::dates::SeenOrder;
pub use time::parts::read_time;
pub use time::strftime::TimeFormat;
