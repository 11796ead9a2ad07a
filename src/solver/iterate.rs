//! The state that the steps of one iteration share, and what that iteration may cost.

use crate::problem::{Means, Size};

/// How much an iteration may cost. A direction that cannot do with less always certifies.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Effort {
    /// Sweep the sample, measure the step on all of it, and update the gap.
    Certify,
    /// Sweep the sample once, and take the whole step unmeasured, as Algorithm 1 does at k = 0.
    Rough,
    /// The same, over the new rows and about this many old ones, however large the sample is.
    Track { visits: usize },
}

impl Effort {
    /// After this many unmeasured steps that S5 found too long, the line search takes over.
    /// More would save passes on easy samples, and waste them where whole steps overshoot.
    pub const PATIENCE: u32 = 6;

    /// The effort on the way to a certified optimum, after `attempts` steps on the present sample.
    pub fn to_finish(size: Size, attempts: u32) -> Self {
        if size.working == size.stored || attempts >= Self::PATIENCE { Self::Certify } else { Self::Rough }
    }
}

/// The state that the steps share, in the paper's symbols.
pub struct Iterate {
    pub k: u64,
    pub x: Vec<f64>,
    /// The search direction.
    pub p: Vec<f64>,
    /// The last step, x_k - x_(k-1).
    pub s: Vec<f64>,
    /// The last step size.
    pub alpha: f64,
    /// The spectral coefficient.
    pub zeta: f64,
    /// The image of the rows' duals.
    pub r: Vec<f64>,
    pub effort: Effort,
    /// The means at `x + p`, if the step was measured.
    pub at_full_step: Means,
}

impl Default for Iterate {
    fn default() -> Self {
        Self {
            k: 0,
            x: Vec::new(),
            p: Vec::new(),
            s: Vec::new(),
            alpha: 1.0,
            zeta: 1.0,
            r: Vec::new(),
            effort: Effort::Certify,
            at_full_step: Means::default(),
        }
    }
}
