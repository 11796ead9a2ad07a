//! From a submitted row to its acknowledgement.

pub mod admission;
pub mod committer;
pub mod drafter;
pub mod feeder;
pub mod inlet;
pub mod rejections;
pub mod store_view;
pub mod submission;
pub mod upkeep;
