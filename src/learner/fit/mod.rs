//! The optimiser: AN-SPS on all the rows, for each candidate and each class. It never knows how the rows were made.

pub mod blend;
pub mod candidate;
pub mod classes;
pub mod cleaner;
pub mod constant;
pub mod data;
pub mod expiry;
pub mod head;
pub mod judge;
pub mod lopsided;
pub mod optimiser;
pub mod penalty_factors;
pub mod pilot;
pub mod solution;
pub mod strategy;
pub mod timeline;
pub mod warm_start;
