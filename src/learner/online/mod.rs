//! What is done for each new row between two steps of the optimiser, at a cost that follows that row alone.

pub mod follower;
pub mod forgetting;
pub mod pending;
pub mod report;
pub mod stream;
