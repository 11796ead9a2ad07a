//! The problem: minimise `sum_j penalty_j x_j^2 + weighted mean loss` over a feasible set.
//!
//! Every model-sized vector here and in the solver holds the intercept at index 0 and column `j`
//! at index `j + 1`. The intercept has no penalty and no constraint.
//!
//! Each row has a dual coefficient `a_i`, a slope of its loss. Their *image* is
//! `r = sum_i weight_i a_i sign_i (1, row_i)`, so `2 penalty x - r / total weight` is a gradient.

mod column_blocks;
mod column_state;
mod compensated;
mod constraint;
mod curvature;
mod definition;
mod dual_point;
mod dual_rule;
mod feasible;
mod fused;
mod gap;
mod kernels;
mod logistic;
mod loss;
mod metric;
mod moments;
mod penalty;
mod processor;
mod ridge;
mod round;
mod rounding;
mod sample;
mod shard;
mod shard_view;
mod slot;
mod sweep;
mod sweeper;
mod target;
mod vector;
mod visit_order;

pub use constraint::Constraint;
pub use curvature::Curvature;
pub use definition::Problem;
pub use dual_point::{DualPoint, Rounded};
pub use feasible::FeasibleSet;
pub use fused::fused;
pub use gap::{Certificate, Goal, relative_gap};
pub use loss::{Loss, sigmoid};
pub use metric::Metric;
pub use moments::Moments;
pub use penalty::Penalty;
pub use ridge::best_ridge;
pub use rounding::sum_error;
pub use sample::{Joining, Means, Order, Sample, Size, Stale, Summing};
pub use shard::Shard;
pub use shard_view::ShardView;
pub use sweep::{Response, Sweep, Visit};
pub use target::Target;
pub use vector::{clear_columns, dot, reciprocal, resize, sum, update, vector_sum_error};
