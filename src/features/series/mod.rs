//! A series' points on its grid, and the [`History`] that members forecast from.
//!
//! Everything here is a pure function of the points before an origin, so a restated value, a backfill and a
//! backtest need no special case.

mod breaks;
mod cycles;
mod decomposition;
mod effects;
mod history;
mod points;
mod pool;
mod pooling;
mod profile;
pub mod statistics;

pub use cycles::own_cycle;
pub use effects::Kind;
pub use history::{Basis, History, View};
pub use points::{Past, Series};
pub use pool::Pool;
