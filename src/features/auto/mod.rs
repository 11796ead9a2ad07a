//! Features that are made from a table: the calendar, the history of the label, forests, and the history of
//! their residuals. The linear model is fitted on top.
//!
//! Invariants:
//! - A row's features are fixed when it comes, by forests that have not seen it. So they are out of sample, and
//!   nothing is made again when the forests are.
//! - A history uses only labels that are known, and at least one horizon older than the row.

mod blueprint;
mod calendar;
mod columns;
mod ensemble;
mod fitted;
mod growing;
mod history;
mod inputs;
mod journal;
mod numbering;
mod recollection;
mod role;
mod roles;
mod series;
mod span;
mod table;
mod transformer;

pub use blueprint::{Blueprint, Formula, PartPlan, Trees};
pub use columns::key_of;
pub use fitted::{FittedState, Reading};
pub use growing::Aim;
pub use journal::{Extent, Journal};
pub use numbering::Numbering;
pub use recollection::Recollection;
pub use role::{Origin, Role};
pub use roles::Roles;
pub use transformer::{Growing, Labels, PendingExample, Transformer};
