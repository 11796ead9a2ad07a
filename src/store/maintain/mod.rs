//! Letting go of rows, and of their bytes: retention, expiry, forgetting, compaction and repair.

pub mod compact;
pub mod expiry;
pub mod forget;
pub mod repair;
pub mod retention;
pub mod selection;
pub mod snapshot;
