//! Cheap forecasts of one series from its own past. None is fitted closely: their weights do that.

mod aggregate;
mod autoregression;
mod filters;
mod member;
mod naive;
mod roster;
mod smoothing;

pub use roster::{MEMBER_COUNT, MEMBERS, Step, forecast_all};
