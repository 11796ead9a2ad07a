//! How wide a model's intervals are.

use serde::{Deserialize, Serialize};

/// Where an interval's ends lie from the prediction, in units of the row's spread.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Band {
    pub below: f64,
    pub above: f64,
    /// Stands in for the spread of a row that has none.
    pub usual_spread: f64,
}

impl Band {
    pub fn around(&self, score: f64, spread: Option<f32>) -> (f64, f64) {
        let spread = spread.map_or(self.usual_spread, f64::from);
        (score + self.below * spread, score + self.above * spread)
    }
}
