//! A forecasting model for series of one kind: local members, pooled forests, and the weights that AN-SPS learns.
//!
//! 1. The members forecast from *early* origins, and the forests learn what they missed.
//! 2. Members and forests forecast from *late* origins. These cases are the cumulative sample, on which AN-SPS
//!    learns the weights. Origins are added until fresh ones gain nothing.
//! 3. The same cases give each quantile its candidates, and those their weights.
//! 4. The forests are grown again on all the cases.

mod bands;
mod blend;
mod cases;
mod distributions;
mod fitted;
mod fitting;
mod inputs;
mod plan;
mod pooled;
mod setting;
mod walk;

pub use distributions::normal_quantile;
pub use fitted::Model;
pub use fitting::Request;
