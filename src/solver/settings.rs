//! The choices that Algorithm 1 leaves to its user.

use serde::{Deserialize, Serialize};

use crate::problem::Order;

/// Which form of the AN-SPS method to run. Both minimise the same objective.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Preset {
    /// The default, and the one for real work: a proximal search direction that allows for the features'
    /// scales, and a working sample that doubles.
    Practical,
    /// Algorithm 1 of Krklec Jerinkić and Ostojić as printed, for repeating and studying the paper.
    Paper,
}

/// How the length of the next step is estimated from the last one: the paper's step S4.
///
/// Below, `s` is the last step and `y` is the change in the subgradient along it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum SpectralRule {
    /// The first Barzilai-Borwein rule, `s.s / s.y`, which gives the longer steps. The default.
    Bb1,
    /// The second Barzilai-Borwein rule, `s.y / y.y`, which gives the shorter steps.
    Bb2,
    /// Adaptive: the second rule when it gives less than 0.8 of the first, and otherwise the first.
    Abb,
    /// Like [`Self::Abb`], but the shorter step is the least of the second rule's last six values.
    Abbmin,
}

/// The value that the line search must get below: the paper's step S6.
///
/// A value above the present objective lets the objective rise for a while, so that long steps are
/// accepted more often.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum NonmonotoneRule {
    /// The greatest of the last six objectives.
    Max,
    /// A running average of the objectives so far, or the present one if that is greater.
    Cca,
    /// The present objective: the ordinary, monotone line search.
    Mon,
    /// The present objective, plus an allowance that halves at each iteration. The default.
    Ada,
}

/// When the working sample, the rows that an iteration reads, grows: the paper's step S5.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Sampling {
    /// When the steps have become short beside the [`SampleError`]. The default.
    Adaptive,
    /// By a tenth at every iteration: the paper's heuristic baseline.
    Heur,
    /// At once: every iteration reads every row.
    Full,
}

/// The estimate of the error that comes from reading only `N` of the rows: the paper's `h(N)`.
///
/// [`Sampling::Adaptive`] reads more rows when a step is shorter than this. [`Preset::Practical`] counts it
/// as at least 0.3 while any row is unread, and 1.05 while a third of them are.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum SampleError {
    /// The share of the stored rows that is not yet read. The default.
    Finite,
    /// `1 / N`, which the paper uses for a supply of rows that has no end.
    Unbounded,
}

/// The weights that training starts from. They are then moved to the nearest that the constraint allows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Init {
    /// All 0. The default of [`Preset::Practical`].
    Zero,
    /// Drawn uniformly, by the seed, from the constraint's ball, or from the unit ball under any other
    /// constraint. The default of [`Preset::Paper`].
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
