//! The proof: a dual point, the lower bound that it gives, and the rounding in both.

pub mod dual_point;
pub mod gap;
pub mod rounding;
