//! The problem: minimise `sum_j penalty_j x_j^2 + weighted mean loss` over a feasible set.
//!
//! Every model-sized vector here and in the solver holds the intercept at index 0 and column `j`
//! at index `j + 1`. The intercept has no penalty and no constraint.
//!
//! Each row has a dual coefficient `a_i`, a slope of its loss. Their *image* is
//! `r = sum_i weight_i a_i sign_i (1, row_i)`, so `2 penalty x - r / total weight` is a gradient.

mod arithmetic;
mod definition;
mod duality;
mod losses;
mod sample;
mod scaling;
mod sets;
mod shards;
mod sweeps;

pub use arithmetic::fused::fused;
pub use arithmetic::vector::{clear_columns, dot, reciprocal, resize, sum, update, vector_sum_error};
pub use definition::Problem;
pub use duality::dual_point::{DualPoint, Rounded};
pub use duality::gap::{Certificate, Goal, relative_gap};
pub use duality::rounding::sum_error;
pub use losses::loss::{Loss, sigmoid};
pub use losses::target::Target;
pub use sample::{Joining, Means, Order, Sample, Size, Stale, Summing};
pub use scaling::curvature::Curvature;
pub use scaling::metric::Metric;
pub use scaling::moments::Moments;
pub use scaling::penalty::Penalty;
pub use scaling::ridge::best_ridge;
pub use sets::constraint::Constraint;
pub use sets::feasible::FeasibleSet;
pub use shards::shard::Shard;
pub use shards::shard_view::ShardView;
pub use sweeps::sweep::{Response, Sweep, Visit};
