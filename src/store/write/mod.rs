//! Rows into records, and records into the log and the state.

pub mod base_file;
pub mod draft;
pub mod group;
pub mod join;
pub mod join_rule;
pub mod memory;
pub mod names;
pub mod stage;
pub mod store;
