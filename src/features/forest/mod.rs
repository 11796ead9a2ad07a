//! Gradient-boosted trees, grown leaf by leaf from histograms, after LightGBM (Ke et al., 2017).
//!
//! - Growing uses one thread, and the same input gives the same forest.
//! - A raw row reaches the leaves that its bins reached in training.
//! - A forest holds only finite numbers, whatever the scale of the labels.

mod bins;
mod boost;
mod grow;
mod histogram;
mod objective;
mod split;
mod task;
#[cfg(test)]
mod tests;
mod tree;

pub use bins::{Binned, Column};
pub use task::{Objective, Settings, Task};
pub use tree::{Forest, Node, Test};
