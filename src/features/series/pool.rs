//! What the series of one table have in common, and lend to those that have too little past of their own.

use serde::{Deserialize, Serialize};

use super::effects::Kind;
use crate::features::calendar::{Frequency, Season};

/// Seasons and effects as shares of a series' level.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Shapes {
    pub seasons: Vec<Option<Vec<f64>>>,
    pub strengths: Vec<f64>,
    pub effects: Vec<Option<f64>>,
}

impl Shapes {
    pub fn none(seasons: usize) -> Self {
        Self { seasons: vec![None; seasons], strengths: vec![0.0; seasons], effects: Vec::new() }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Pool {
    /// The calendar's. A series that lacks one gets a flat shape for it.
    pub seasons: Vec<Season>,
    pub known: Vec<Kind>,
    pub is_sparse: bool,
    /// The steps that are to be forecast.
    pub horizon: usize,
    /// A usual move from one point to the next, as a share of the level.
    pub noise: f64,
    pub(super) shapes: Shapes,
}

impl Pool {
    /// Whether a pool that was read back is safe to use.
    pub fn is_sound(&self, frequency: Frequency) -> bool {
        let fits = |(season, shape): (&Season, &Option<Vec<f64>>)| {
            shape.as_ref().is_none_or(|shape| shape.len() == season.phase_count())
        };
        self.seasons == Season::usual_for(frequency)
            && self.shapes.seasons.len() == self.seasons.len()
            && self.seasons.iter().zip(&self.shapes.seasons).all(fits)
    }
}
