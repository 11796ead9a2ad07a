//! The one thing that a member does.

use crate::features::series::View;

/// What a member says of the steps ahead, in the basis that it was shown.
pub struct Path {
    pub points: Vec<f64>,
    /// The standard deviation of each one's error, from a member that has a model of it.
    pub deviations: Vec<f64>,
}

impl From<Vec<f64>> for Path {
    fn from(points: Vec<f64>) -> Self {
        Self { points, deviations: Vec::new() }
    }
}

pub trait Member: Sync {
    fn forecast(&self, past: View<'_>, steps: usize) -> Path;
}
