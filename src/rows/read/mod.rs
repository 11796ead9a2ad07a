//! Rows as a reader found them, before they are packed.

pub mod batch;
pub mod builder;
pub mod cells;
pub mod column_group;
pub mod conform;
pub mod nulls;
pub mod rejection;
pub mod renumber;
