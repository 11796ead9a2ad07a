//! What the records add up to: ids, tombstones and positions.

pub mod apply;
pub mod gaps;
pub mod ids;
pub mod index;
pub mod positions;
pub mod tombstones;
