//! From a stored row to the row that is trained on and scored. No I/O.
//!
//! Invariants:
//! - The store keeps what was sent. Everything here is made from it, and can be made again.
//! - Training and scoring change a row by the same code.
//! - A complete row of ordinary values is left as it is, and so is trained on where it lies.

mod auto;
mod cleaning;
mod codes;
mod columns;
mod explained;
mod forest;
mod keys;
mod making;
mod range;
mod record;
mod survey;

pub use auto::Origin;
pub use auto::{Aim, FORESTS, Growing, Labels, Lesson, Maker, Opinion, Recipe, SPREAD, TREND, is_made};
pub use auto::{Blueprint, Formula, Numbering, PartPlan, Trees};
pub use cleaning::{Cleaning, Oddities, Rule, WildLabels};
pub use columns::{ColumnWatch, TableColumns};
pub use forest::{Node, Objective, Test};
pub use keys::Keys;
pub use making::{Making, arrange};
pub use record::Record;
pub use survey::Survey;
