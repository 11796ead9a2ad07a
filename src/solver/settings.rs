//! The choices that Algorithm 1 leaves to its user.

use serde::{Deserialize, Serialize};

use crate::problem::Order;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Preset {
    Practical,
    Paper,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum SpectralRule {
    Bb1,
    Bb2,
    Abb,
    Abbmin,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum NonmonotoneRule {
    Max,
    Cca,
    Mon,
    Ada,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Sampling {
    Adaptive,
    Heur,
    Full,
}

/// The paper's two forms of h(N): `(stored - N) / stored` and `1 / N`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum SampleError {
    Finite,
    Unbounded,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Init {
    Zero,
    Random,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Settings {
    pub preset: Preset,
    pub spectral: SpectralRule,
    pub nonmonotone: NonmonotoneRule,
    pub sampling: Sampling,
    pub sample_error: SampleError,
    /// m: the step sizes that the line search may try.
    pub trial_steps: usize,
    /// N_0. If unset, a share of the rows that are there at the start.
    pub initial_rows: Option<usize>,
    pub init: Init,
    pub order: Order,
    /// The relative gap at which a sample counts as solved.
    pub tolerance: f64,
    /// The most iterations on one set of rows.
    pub max_iterations: u64,
    pub seed: u64,
}

impl Settings {
    pub fn of(preset: Preset) -> Self {
        let paper = Self {
            preset,
            spectral: SpectralRule::Bb1,
            nonmonotone: NonmonotoneRule::Ada,
            sampling: Sampling::Adaptive,
            sample_error: SampleError::Finite,
            trial_steps: 2,
            initial_rows: None,
            init: Init::Random,
            order: Order::Shuffled,
            // The paper has no stopping rule, and its problems are easy enough to solve outright.
            tolerance: 1e-7,
            max_iterations: 1000,
            seed: 0,
        };
        match preset {
            Preset::Paper => paper,
            Preset::Practical => Self { init: Init::Zero, tolerance: 1e-3, max_iterations: 2000, ..paper },
        }
    }
}
