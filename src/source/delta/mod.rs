//! Delta tables, read by their log.
//!
//! Only the log's own protocol is read here. The data files go through the reader that every Parquet file does, and
//! the requests through the storage that every object does.

mod actions;
mod changes;
mod log;
mod mirror;
mod part;
mod snapshot;
mod vector;

pub use log::current_parts;
pub use mirror::Mirror;
pub use part::Part;
