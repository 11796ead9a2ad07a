//! Parquet and Arrow IPC into Arrow batches.

pub mod guard;
pub mod ipc;
pub mod ipc_file;
pub mod parquet;
pub mod parquet_footer;
pub mod shared_file;
