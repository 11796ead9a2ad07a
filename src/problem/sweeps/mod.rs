//! Coordinate ascent on the duals of a proximal step.

pub mod column_blocks;
pub mod column_state;
pub mod round;
pub mod sweep;
pub mod sweeper;
pub mod visit_order;
