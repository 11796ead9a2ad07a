//! Input of every kind into [`Batch`](crate::rows::Batch)es. All commands and sources read through here.
//!
//! A fault in one row is a [`Rejection`](crate::rows::Rejection) inside its batch and costs no
//! other row. A fault in the input as a whole is a [`FormatError`].

#[cfg(feature = "daemon")]
mod appended;
mod category;
mod csv;
mod dates;
mod encoding;
mod error;
mod folder;
mod guard;
mod ipc;
mod ipc_file;
mod iso8601;
mod json;
mod json_array;
mod lakes;
mod libsvm;
mod lines;
mod matrix;
mod memory;
mod options;
mod parquet;
mod parquet_footer;
mod partitions;
mod progress;
mod reader;
mod roles;
mod shared_file;
mod stream;
mod strftime;
mod table;
#[cfg(test)]
mod tests;
mod text;
mod time;
mod time_parts;
mod vw;
mod write;

#[cfg(feature = "daemon")]
pub use appended::{FileFormat, as_plain_lines, end_last_line};
pub use dates::SeenOrder;
pub use error::FormatError;
pub use folder::{Found, fingerprint, is_skipped, list_files, partition_key, path_order, walk};
pub use guard::{guarded, is_guarded_panic};
pub use ipc::{IPC_MARKER, IpcDecoder};
pub use lakes::Lake;
pub use lines::{Note, line_too_long, parse_lines};
pub use memory::Rows;
pub use options::{Purpose, TableOptions};
pub use parquet::{is_parquet, row_group_sizes};
pub use partitions::Partition;
pub use reader::{Reader, collect_bounded};
pub use roles::Role;
pub use strftime::TimeFormat;
pub use time_parts::read_time;
#[cfg(test)]
pub use write::{LineHead, write_row};
pub use write::{reject_unlabelled, rejected_row, write_batch_row, write_packed_row};
