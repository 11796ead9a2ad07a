//! The packed row, which the store keeps and training reads in place.

pub mod pack;
pub mod packed;
pub mod packer;
pub mod paging;
pub mod pieces;
pub mod runs;
