//! The synchronous engine that joins rows and solver, and the public API on it. `serve`, `train` and `replay`
//! all drive one [`Learner`].
//!
//! A step is one bounded piece of work, so the caller keeps control of time and of threads. A daemon asks a [`Schedule`].

mod admit;
mod api;
mod backlog;
mod backtest;
mod blend;
mod calibration;
mod candidate;
mod change;
mod charts;
mod classes;
mod cleaner;
mod constant;
mod copies;
mod data;
mod doubts;
mod engine;
mod expiry;
mod follower;
mod forgetting;
mod head;
mod importance;
mod journal;
mod judge;
mod loan;
mod lopsided;
mod made_rows;
mod measure;
mod memory;
mod optimiser;
mod options;
mod pending;
mod pilot;
mod recent_labels;
mod remake;
mod report;
mod resume;
mod schedule;
mod scoring;
mod solution;
mod synonyms;
#[cfg(test)]
mod tests;
mod timeline;
mod trail;
mod validation;
mod walk;
mod warm_start;

#[cfg(test)]
pub use admit::intake::Intake;
pub use admit::joining::{JoinCounts, warn_of_reused_id};
pub use admit::label_validator::LabelValidator;
pub use api::Fit;
pub use backtest::{Backtest, Block};
pub use change::Change;
pub use charts::Charts;
pub use classes::Classes;
pub use engine::Learner;
pub use forgetting::Forgetting;
pub use head::TraceRow;
pub use importance::Importance;
pub use loan::Loan;
pub use memory::{Footprint, Gauge, Memory};
pub use options::{ClassWeights, Options, OptionsBuilder, Window, ranges};
pub use resume::State;
pub use schedule::{Action, Event, Pace, Progress, Schedule, Work};
pub use scoring::Scored;
pub use solution::Report;
pub use trail::Trail;
