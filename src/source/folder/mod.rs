//! Watched folders and buckets. They are polled, since file events never arrive on network mounts.
//!
//! A file is known by its content, and its position is committed with its rows. So it is taken once
//! whatever happens to its name, and a crash in the middle of it resumes at the next row.

mod events;
mod lineage;
mod parquet;
mod rewrite;
mod taker;
mod text;
mod watcher;

pub use taker::Watch;
pub use watcher::Folders;
