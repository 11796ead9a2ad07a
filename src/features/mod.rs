//! From a stored row to the row that is trained on and scored. No I/O.
//!
//! Invariants:
//! - The store keeps what was sent. Everything here is made from it, and can be made again.
//! - Training and scoring change a row by the same code.
//! - A complete row of ordinary values is left as it is, and so is trained on where it lies.

mod auto;
mod backlog;
pub mod calendar;
mod clean;
mod copies;
pub mod forest;
mod making;
pub mod members;
mod pipeline;
mod record;
mod rewriter;
pub mod series;

pub use auto::{Aim, Growing, Labels, Origin, PendingExample, Role, Roles, Transformer};
pub use auto::{Blueprint, Formula, Numbering, PartPlan, Trees};
pub use backlog::Waiting;
pub use clean::cleaning::{Cleaning, Outliers, OutlyingLabels, Rule};
pub use clean::columns::{ColumnWatch, TableColumns};
pub use clean::keys::Keys;
pub use clean::survey::Survey;
pub use copies::Copies;
pub use forest::{Node, Objective, Test};
pub use making::{Making, arrange};
pub use pipeline::{Pipeline, SavedPipeline};
pub use record::Record;
pub use rewriter::{MiniBatch, Rewriter};
