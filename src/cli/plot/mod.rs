//! Pictures of backtests and forecasts.

mod forecast;
mod panel;
mod replay;

pub use panel::figure;
pub use replay::svg;
