//! The rows in this process, and the solver's passes over them.

pub mod shard;
pub mod shard_view;
pub mod slot;
