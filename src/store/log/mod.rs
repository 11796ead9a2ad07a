//! Appending records, and reading them back.

pub mod append;
pub mod base;
pub mod frame;
pub mod held;
pub mod payload;
pub mod pending;
pub mod record;
pub mod recover;
pub mod scan;
pub mod seal;
pub mod segments;
pub mod source;
