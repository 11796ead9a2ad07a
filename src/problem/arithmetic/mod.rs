//! The innermost loops over rows and vectors.

pub mod compensated;
pub mod fused;
pub mod kernels;
pub mod vector;
