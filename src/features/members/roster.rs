//! All the members, and their forecasts side by side.

use super::aggregate::Aggregate;
use super::autoregression::Autoregression;
use super::member::Member;
use super::naive::{Drift, Last, LastSeason, RecentMedian, SeasonalGrowth, SeasonalMedian};
use super::smoothing::{Smoothing, Theta};
use crate::features::series::{Basis, History};

pub const MEMBER_COUNT: usize = 16;

/// Each member after its name, with the form of the past that it is shown.
pub static MEMBERS: [(&str, &dyn Member, Basis); MEMBER_COUNT] = [
    ("last value", &Last, Basis::Adjusted),
    ("drift", &Drift, Basis::Adjusted),
    ("recent median", &RecentMedian, Basis::Adjusted),
    ("last season", &LastSeason, Basis::Seasonal),
    ("seasonal median", &SeasonalMedian, Basis::Seasonal),
    ("seasonal growth", &SeasonalGrowth, Basis::LogSeasonal),
    ("smoothed level", &Smoothing::LEVEL, Basis::Adjusted),
    ("theta", &Theta, Basis::Adjusted),
    ("smoothed trend", &Smoothing::TREND, Basis::Adjusted),
    ("smoothed growth", &Smoothing::TREND, Basis::LogAdjusted),
    ("additive Holt-Winters", &Smoothing::ANY, Basis::Seasonal),
    ("multiplicative Holt-Winters", &Smoothing::ANY, Basis::LogSeasonal),
    ("aggregate", &Aggregate, Basis::Adjusted),
    ("autoregression of changes", &Autoregression::Changes, Basis::Adjusted),
    ("autoregression", &Autoregression::Values, Basis::LogSeasonal),
    ("seasonal autoregression", &Autoregression::SeasonalChanges, Basis::LogSeasonal),
];

/// What the members say of one step, in the series' own unit.
#[derive(Clone, Copy, Debug, Default)]
pub struct Step {
    pub points: [f64; MEMBER_COUNT],
    /// The mean of the deviations that they give.
    pub deviation: f64,
}

pub fn forecast_all(history: &History, steps: usize) -> Vec<Step> {
    let mut all = vec![Step::default(); steps];
    let mut deviations = 0.0;
    for (at, &(_, member, basis)) in MEMBERS.iter().enumerate() {
        let path = member.forecast(history.view(basis), steps);
        deviations += f64::from(!path.deviations.is_empty());
        for (step, (made, &point)) in all.iter_mut().zip(&path.points).enumerate() {
            made.points[at] = history.restore(basis, step, point);
            if let Some(deviation) = path.deviations.get(step) {
                // The lower side, which a logarithm cannot blow up.
                made.deviation += made.points[at] - history.restore(basis, step, point - deviation);
            }
        }
    }
    all.iter_mut().for_each(|step| step.deviation /= deviations);
    all
}
