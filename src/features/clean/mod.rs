//! Nulls and outliers: how they are found, and what stands in for them.

pub mod cleaning;
pub mod codes;
pub mod columns;
pub mod explained;
pub mod keys;
pub mod range;
pub mod survey;
