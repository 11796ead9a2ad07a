//! Where the weights may lie.

pub mod constraint;
pub mod feasible;
pub mod simplex;
