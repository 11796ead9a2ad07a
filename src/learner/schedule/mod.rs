//! When to do what. Nothing here reads a clock or touches a row: each type is told what happened, and answers.
//!
//! [`Schedule`] decides when to follow new rows, certify, rest and publish. Within one step, [`Changes`] says
//! what a candidate must bring up to date, and [`EffortRule`] how hard a solver works.

mod changes;
mod effort;
mod machine;
#[cfg(test)]
mod tests;

pub use changes::Changes;
pub use effort::{EffortRule, Pace};
pub use machine::{Action, Event, Progress, Schedule, Work};
