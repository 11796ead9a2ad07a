//! What a row costs.

pub mod dual_rule;
pub mod logistic;
pub mod loss;
pub mod target;
