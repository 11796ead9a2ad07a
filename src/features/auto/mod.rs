//! Features that are made from a table: the calendar, the history of the label, forests, and the history of
//! their misses. The linear model is fitted on top.
//!
//! Invariants:
//! - A row's features are fixed when it comes, by forests that have not seen it. So they are out of sample, and
//!   nothing is made again when the forests are.
//! - A history uses only labels that are known, and at least one horizon older than the row.

mod blueprint;
mod calendar;
mod columns;
mod ensemble;
mod growing;
mod history;
mod inputs;
mod maker;
mod numbering;
mod origin;
mod recipe;
mod recollection;
mod series;
mod span;
mod table;

pub use blueprint::{Blueprint, Formula, PartPlan, Trees};
pub use columns::key_of;
pub use ensemble::Opinion;
pub use growing::Aim;
pub use maker::{Growing, Labels, Lesson, Maker};
pub use numbering::Numbering;
pub use origin::Origin;
pub use recipe::{FORESTS, Reading, Recipe, SPREAD, TREND, is_made};
pub use recollection::Recollection;
