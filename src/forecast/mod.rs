//! What comes next in each series of a table.
//!
//! `table` takes rows in and lays them on a grid, `model` learns from their past, `fit` runs it from any origin,
//! and `report` says what came of that. A [`Forecaster`] joins them.
//!
//! Invariants:
//! - Forecasts are a function of the rows and the options, whatever the rows' order and the number of threads.
//! - A forecast from an origin rests on no label at or after that origin, of any series.

mod file;
mod fit;
mod forecaster;
mod model;
mod options;
mod report;
mod table;
#[cfg(test)]
mod tests;

pub use forecaster::Forecaster;
pub use options::{ForecastOptions, Repeats};
pub use report::{Backtest, Errors, Forecasts, Picture};
pub use table::Table;
