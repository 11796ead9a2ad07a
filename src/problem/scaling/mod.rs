//! What follows from the features' sizes: the metric, the penalty and the ridge.

pub mod curvature;
pub mod metric;
pub mod moments;
pub mod penalty;
pub mod ridge;
