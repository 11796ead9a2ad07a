//! The model: weights in the user's units, and a record of what made them.

mod api;
mod band;
mod checkpoints;
pub mod export;
mod file;
mod info;
mod inputs;
mod linear;
mod misfit;
mod scores;
mod served;

pub use band::Band;
pub use checkpoints::Checkpoints;
pub use file::{FORECASTER_MAGIC, ModelFile};
pub use info::{Info, Scores, Task, Validation};
pub use inputs::Inputs;
pub use linear::{Model, Prediction, probability, write_score};
pub use scores::RowScores;
