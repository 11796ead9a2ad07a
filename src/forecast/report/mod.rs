//! What a forecaster has to show: the forecasts as a table, what it found, and a backtest's errors.

mod backtest;
mod errors;
mod forecasts;
mod picture;
mod summary;

pub use backtest::Backtest;
pub use errors::Errors;
pub use forecasts::{Forecasts, Made};
pub use picture::Picture;
pub use summary::Summary;
