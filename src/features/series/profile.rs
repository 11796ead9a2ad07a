//! A season's shape: how far each of its phases lies from the series' trend.

use super::statistics::{dot, interpolate, mean, moving_mean, trust};
use crate::features::calendar::Season;

/// A series shows its own shape after nearly two turns.
const LEAST_TURNS: f64 = 1.9;
/// A turn counts for this share of the next, since shapes drift. Near the ends the trend is a guess, and so is
/// what is left of it, so points there count for less too.
const FADING: f64 = 0.85;
const EDGE_WEIGHT: f64 = 0.5;
/// Swells of these parts of the period are judged apart from what is finer.
const SWELLS: [f64; 2] = [12.0, 52.0];
/// A shape is shrunk as if its noise were this many times what it seems. Less would keep more of a faint season,
/// and take more of a random walk for one. A swell rests on fewer independent points than single phases do.
const DOUBT: f64 = 1.5;
const SWELL_DOUBT: f64 = 3.0;
const LIKENESS_DOUBT: f64 = 3.0;

/// One season over a series' points.
pub struct Phases<'a> {
    pub season: Season,
    /// Of each point.
    pub phases: &'a [u16],
    pub is_known: &'a [bool],
}

pub struct Profile {
    /// For each phase.
    pub offsets: Vec<f64>,
    /// The share of the moves about the trend that it explains.
    pub strength: f64,
}

impl Phases<'_> {
    /// Whether the points are enough to tell the season from the trend.
    pub fn are_enough(&self) -> bool {
        let least = LEAST_TURNS * self.season.period() + 1.0;
        // Gaps may take most of a turn, as the night does where only trading hours have points.
        self.is_known.len() as f64 >= least
            && self.is_known.iter().filter(|&&is_known| is_known).count() as f64 >= least / 2.0
    }

    /// The shape that `values` show, as far as it repeats, and otherwise that of similar series: `borrowed`.
    pub fn profile(&self, values: &[f64], borrowed: Option<&[f64]>) -> Profile {
        let mut offsets = vec![0.0; self.season.phase_count()];
        let mut rest = self.detrended(values);
        let whole = dot(&rest, &rest);
        if let Some(borrowed) = borrowed {
            let share = self.likeness(&rest, borrowed);
            offsets = borrowed.iter().map(|offset| share * offset).collect();
            for (rest, &phase) in rest.iter_mut().zip(self.phases) {
                *rest -= offsets[usize::from(phase)];
            }
        }
        if self.are_enough() {
            // A broad swell may be plain where single phases are mostly noise, so each is judged by itself.
            let weights = self.weights();
            let widths = SWELLS.map(|parts| (self.season.period() / parts) as usize);
            for width in widths.into_iter().filter(|&width| width >= 2) {
                let swell = moving_mean(&rest, width | 1);
                self.add_shape(&swell, &weights, SWELL_DOUBT, &mut offsets);
                rest.iter_mut().zip(swell).for_each(|(rest, swell)| *rest -= swell);
            }
            self.add_shape(&rest, &weights, DOUBT, &mut offsets);
        }
        let strength = dot(&offsets, &offsets) / offsets.len() as f64 * values.len() as f64 / whole;
        Profile { offsets, strength: if whole > 0.0 { strength.min(1.0) } else { 0.0 } }
    }

    fn detrended(&self, values: &[f64]) -> Vec<f64> {
        let width = self.season.period().round() as usize;
        let mut trend = moving_mean(values, width);
        let half = width / 2;
        if let Some(inner) = values.len().checked_sub(2 * half + 1).filter(|&inner| inner > half) {
            // The trend goes on to both ends as it came.
            let reach = inner.min(width);
            let end = half + inner;
            let first_slope = (trend[half + reach] - trend[half]) / reach as f64;
            let last_slope = (trend[end] - trend[end - reach]) / reach as f64;
            for beyond in 1..=half {
                trend[half - beyond] -= first_slope * beyond as f64;
                trend[end + beyond] += last_slope * beyond as f64;
            }
        }
        values.iter().zip(trend).map(|(value, trend)| value - trend).collect()
    }

    /// How much of a borrowed shape the series has. A young one has all of it until its points say otherwise, and
    /// a grown one none.
    fn likeness(&self, detrended: &[f64], borrowed: &[f64]) -> f64 {
        let mut shape: Vec<f64> = self.phases[..detrended.len()].iter().map(|&at| borrowed[usize::from(at)]).collect();
        if !self.are_enough() {
            shape = self.detrended(&shape);
        }
        let (both, squares) = (dot(detrended, &shape), dot(&shape, &shape));
        let unexplained = dot(detrended, detrended) - both * both / squares.max(f64::MIN_POSITIVE);
        // A smooth shape has few independent points in a turn.
        let noise = unexplained.max(0.0) / (detrended.len().max(3) - 2) as f64 * (self.season.period() / 12.0).max(1.0);
        let doubt = LIKENESS_DOUBT * noise + f64::MIN_POSITIVE;
        let share = match self.are_enough() {
            true => both / (squares + f64::MIN_POSITIVE) * trust(both * both, doubt * squares),
            false => (both + doubt) / (squares + doubt),
        };
        share.clamp(0.0, 2.0)
    }

    fn weights(&self) -> Vec<f64> {
        let period = self.season.period();
        let fading = FADING.powf(period.recip());
        let inner = period as usize / 2..self.is_known.len() - period as usize / 2;
        let mut weights = vec![0.0; self.is_known.len()];
        let mut weight = 1.0;
        for at in (0..weights.len()).rev() {
            weights[at] = f64::from(self.is_known[at]) * weight * if inner.contains(&at) { 1.0 } else { EDGE_WEIGHT };
            weight *= fading;
        }
        weights
    }

    /// Adds each phase's mean, shrunk by how much the turns disagree.
    fn add_shape(&self, values: &[f64], weights: &[f64], doubt: f64, offsets: &mut [f64]) {
        // For each phase, the sums of the weights, their squares, the values and their squares.
        let mut sums = vec![[0.0; 4]; offsets.len()];
        for ((value, weight), &phase) in values.iter().zip(weights).zip(self.phases) {
            let terms = [*weight, weight * weight, weight * value, weight * value * value];
            sums[usize::from(phase)].iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
        }
        let is_seen: Vec<bool> = sums.iter().map(|sums| sums[0] > 0.0).collect();
        let mut means = vec![0.0; offsets.len()];
        let (mut scatter, mut freedom, mut variances) = (0.0, 0.0, 0.0);
        for (mean, &[weight, squared_weight, sum, squares]) in
            means.iter_mut().zip(&sums).filter(|(_, sums)| sums[0] > 0.0)
        {
            *mean = sum / weight;
            scatter += squares - sum * *mean;
            freedom += weight - squared_weight / weight;
            variances += squared_weight / weight / weight;
        }
        if freedom < 1e-9 {
            return;
        }
        interpolate(&mut means, &is_seen);
        let centre = mean(&means);
        means.iter_mut().for_each(|mean| *mean -= centre);
        let seen = is_seen.iter().filter(|&&is_seen| is_seen).count() as f64;
        let noise = scatter.max(0.0) / freedom * variances / seen;
        // Two turns can agree by chance.
        let few_turns = 1.0 + (self.is_known.len() as f64 / self.season.period() - 1.0).powi(-2);
        let kept = trust(dot(&means, &means) / (means.len() - 1) as f64, doubt * few_turns * noise);
        offsets.iter_mut().zip(means).for_each(|(offset, mean)| *offset += kept * mean);
    }
}
