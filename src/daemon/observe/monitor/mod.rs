//! What a daemon says of itself. The status and the gauges are read from the same published state, so they
//! cannot disagree.

mod gauges;
mod parts;
mod status;

pub use parts::Monitor;
