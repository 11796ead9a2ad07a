//! AN-SPS: Algorithm 1 of Krklec Jerinkić and Ostojić. [`Solver::step`] reads S1 to S7 in order.
//!
//! The solver knows how to start, step and judge a point. Its caller owns time, rows and files.
//! A preset is a choice of parts, made once in `presets.rs`: nothing else asks which preset it is in.

mod algorithm;
mod descent;
mod direction;
mod iterate;
mod line_search;
mod nonmonotone;
mod objective;
mod outcome;
mod presets;
mod proximal;
mod sampling;
mod settings;
mod spectral;
mod start;
#[cfg(test)]
mod tests;
#[cfg(test)]
mod transcription;

pub use algorithm::Solver;
pub use iterate::Effort;
pub use outcome::{Iteration, NoBound, Optimality, Status};
pub use settings::{Init, NonmonotoneRule, Preset, SampleError, Sampling, Settings, SpectralRule};
