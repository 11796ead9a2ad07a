//! From a stored row to the row that is trained on and scored. No I/O.
//!
//! Invariants:
//! - The store keeps what was sent. Everything here is made from it, and can be made again.
//! - Training and scoring change a row by the same code.
//! - A complete row of ordinary values is left as it is, and so is trained on where it lies.

mod cleaning;
mod columns;
mod range;
mod survey;

pub use cleaning::{Cleaning, Oddities, Rule, WildLabels};
pub use columns::{ColumnWatch, TableColumns};
pub use survey::Survey;
