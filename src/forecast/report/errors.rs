//! How far forecasts were off, beside the seasonal naive ones.

use serde::Serialize;

/// One forecast whose actual is known.
pub struct Outcome<'a> {
    pub actual: f64,
    pub forecast: f64,
    pub naive: f64,
    /// For each level that is shown: the level, its quantile, and the naive forecast's.
    pub quantiles: &'a [[f64; 3]],
    /// The series' mean change over a season, before the origin. It is 0 if there was none.
    pub scale: f64,
}

#[derive(Clone, Default)]
pub struct Sums {
    count: f64,
    below: f64,
    above: f64,
    /// The forecast's, and the naive one's.
    absolute: [f64; 2],
    scaled_count: f64,
    scaled: [f64; 2],
    pinball: [f64; 2],
}

/// Means over some forecasts. The scaled ones leave out series that had never changed.
#[derive(Clone, Debug, Serialize)]
pub struct Errors {
    pub forecasts: u64,
    pub mean_absolute_error: Option<f64>,
    pub naive_mean_absolute_error: Option<f64>,
    pub mase: Option<f64>,
    pub naive_mase: Option<f64>,
    /// Twice the pinball loss, over the levels that are shown, on the scale of MASE.
    pub quantile_loss: Option<f64>,
    pub naive_quantile_loss: Option<f64>,
    /// The shares of the actuals below the lowest quantile, above the highest, and between them.
    pub below: Option<f64>,
    pub above: Option<f64>,
    pub coverage: Option<f64>,
}

impl Sums {
    pub fn add(&mut self, outcome: &Outcome<'_>) {
        let Outcome { actual, forecast, naive, quantiles, scale } = *outcome;
        self.count += 1.0;
        self.below += f64::from(actual < quantiles[0][1]);
        self.above += f64::from(actual > quantiles[quantiles.len() - 1][1]);
        self.scaled_count += f64::from(scale > 0.0);
        for (whose, point) in [forecast, naive].into_iter().enumerate() {
            self.absolute[whose] += (actual - point).abs();
            if scale > 0.0 {
                let pinball =
                    |level: &[f64; 3]| (actual - level[1 + whose]) * (level[0] - f64::from(actual < level[1 + whose]));
                self.scaled[whose] += (actual - point).abs() / scale;
                self.pinball[whose] +=
                    2.0 * quantiles.iter().map(pinball).sum::<f64>() / quantiles.len() as f64 / scale;
            }
        }
    }

    pub fn means(&self) -> Errors {
        let of_all = |sum: f64| (self.count > 0.0).then(|| sum / self.count);
        let of_scaled = |sum: f64| (self.scaled_count > 0.0).then(|| sum / self.scaled_count);
        Errors {
            forecasts: self.count as u64,
            mean_absolute_error: of_all(self.absolute[0]),
            naive_mean_absolute_error: of_all(self.absolute[1]),
            mase: of_scaled(self.scaled[0]),
            naive_mase: of_scaled(self.scaled[1]),
            quantile_loss: of_scaled(self.pinball[0]),
            naive_quantile_loss: of_scaled(self.pinball[1]),
            below: of_all(self.below),
            above: of_all(self.above),
            coverage: of_all(self.count - self.below - self.above),
        }
    }
}
