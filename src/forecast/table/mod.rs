//! From rows as they came to series on a grid.

mod known;
mod observations;
mod panel;
mod reading;
mod totals;

pub use known::{Asked, add_holidays, add_known};
pub use observations::Observations;
pub use panel::{Line, Panel};
pub use reading::{Reading, Table};
pub use totals::add_totals;
