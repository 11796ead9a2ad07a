//! The synchronous engine that joins rows and solver, and the public API on it. `serve`, `train` and `replay`
//! all drive one [`Learner`].
//!
//! A step is one bounded piece of work, so the caller keeps control of time and of threads. A daemon asks a [`Schedule`].

mod admit;
mod api;
mod checkpoint;
mod engine;
mod evaluate;
mod fit;
mod online;
mod options;
mod remake;
mod schedule;
#[cfg(test)]
mod tests;

#[cfg(test)]
pub use admit::intake::Intake;
pub use admit::joining::{JoinCounts, warn_of_reused_id};
pub use admit::label_validator::LabelValidator;
pub use admit::memory::{Footprint, Gauge, Memory};
pub use api::Fit;
pub use checkpoint::resume::{resume, start_over};
pub use checkpoint::state::{State, StateBegun};
pub use engine::Learner;
pub use evaluate::backtest::{Backtest, Block};
pub use evaluate::charts::Charts;
pub use evaluate::evaluator::Scored;
pub use evaluate::importance::{Importance, importances};
pub use evaluate::trail::Trail;
pub use fit::classes::Classes;
pub use fit::head::TraceRow;
pub use fit::optimiser::Optimiser;
pub use fit::solution::Report;
pub use online::follower::Follower;
pub use online::forgetting::{Change, Forgetting};
pub use online::stream::Stream;
pub use options::{ClassWeights, Options, OptionsBuilder, Window, ranges};
pub use remake::Remake;
pub use schedule::{Action, Event, Pace, Progress, Schedule, Work};
