//! Quantiles about a point forecast. Each level has candidates, which AN-SPS weights as it does the members.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::blend::{Blend, blended};
use super::cases::Case;
use super::distributions::{count_quantile, normal_quantile};
use crate::features::series::statistics::{dot, mean, median, trust};
use crate::parallel;
use crate::problem::Loss;
use crate::solver::Optimality;

/// The guesses at the size of an error. Each gives a candidate, as do the recent values and a count's distribution.
const SCALES: usize = 6;
const CANDIDATES: usize = SCALES + 2;
/// The weights are learned from no more cases. They are few, and more would not move them.
const MOST_CASES: usize = 5000;
/// No error counts for more than this many deviations, and as many again for each so many independent origins.
const LARGEST_ERROR: f32 = 3.0;
const ORIGINS_PER_LARGEST_ERROR: f64 = 15.0;
/// Fewer origins in a series cannot show what lasts.
const LEAST_DEPTHS: usize = 4;
/// That of the median of one normal error, over the square of their median size.
const MEDIAN_VARIANCE: f64 = 3.45;
/// The pull toward equal weights: this much, and that much over the independent cases.
const LEAST_PULL: f64 = 0.003;
const PULL: f64 = 1.0;
/// Where past errors are too few to show a tail, it is a normal one this much wider than the members expect. Their
/// deviations take no account of the errors in their own parameters, nor of their disagreement, which is added.
const WIDER: f32 = 1.15;
/// The real forecast has more past than the late origins had, and so have its forests. Its errors are this much of
/// theirs.
const NARROWER: f32 = 0.97;

/// A case with its point forecast.
#[derive(Clone, Copy)]
pub struct Centred<'a> {
    pub case: &'a Case,
    pub point: f32,
    /// The size of an error, as the forest sees it.
    pub spread: f32,
}

impl Centred<'_> {
    /// What the filters expect, what the forest does, the series' record, the members' disagreement, the level, and
    /// the series' usual change. Those that can be near 0 get a share of the first.
    fn scales(self) -> [f32; SCALES] {
        let Self { case, point, spread } = self;
        let level = (point - case.zero).abs().min(1e4);
        [1.0, spread, case.record, case.disagreement() + 0.3, 0.1 * level + 0.3, case.weight.recip().min(1e3)]
    }
}

/// One level, for one group of steps.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Band {
    is_sparse: bool,
    /// The quantile of the past errors over each scale.
    factors: [f32; SCALES],
    weights: Vec<f32>,
    /// How far the past errors are believed over a distribution.
    trust: f32,
}

/// The cases of one group of steps.
pub struct Evidence<'a> {
    pub cases: Vec<Centred<'a>>,
    pub origins: usize,
    /// How many of those could have gone their own way.
    pub independent: f64,
    pub is_sparse: bool,
}

impl Evidence<'_> {
    /// How much of the errors' bias will come again. A fault of the members shows alike at every origin. A shock that
    /// the series shared does not.
    fn lasting_share(&self) -> f32 {
        let mut by_depth = BTreeMap::<usize, Vec<f64>>::new();
        for one in &self.cases {
            by_depth.entry(one.case.depth).or_default().push((one.case.label - one.point).into());
        }
        if by_depth.len() < LEAST_DEPTHS {
            return 0.0;
        }
        let mut medians: Vec<f64> = by_depth.values_mut().map(|errors| median(errors)).collect();
        let centre = mean(&medians);
        medians.iter_mut().for_each(|median| *median -= centre);
        let between = dot(&medians, &medians) / (medians.len() - 1) as f64;
        // Chance alone gives a median this variance, over the number of errors that it is of.
        let mut sizes: Vec<f64> = by_depth.values().flatten().map(|error| (error - centre).abs()).collect();
        let chance = MEDIAN_VARIANCE * median(&mut sizes).powi(2);
        // That is itself known only roughly, so shocks must stand well clear of it.
        let shocks = (between - 2.0 * chance * medians.len() as f64 / self.origins as f64).max(0.0);
        trust(centre * centre, shocks + chance / self.independent) as f32
    }

    /// One for each level, with what is proven of its weights, unless those are to stay `equal`.
    pub fn bands(&self, levels: &[f64], equal: bool) -> Vec<(Band, Option<Optimality>)> {
        let Self { cases, independent, is_sparse, .. } = self;
        // One stray is the label of many cases, which among few origins would pass for a tail.
        let largest = LARGEST_ERROR * (1.0 + *independent / ORIGINS_PER_LARGEST_ERROR) as f32;
        let error = |one: &Centred<'_>| (one.case.label - one.point).clamp(-largest, largest);
        let errors: [Vec<f32>; SCALES] = std::array::from_fn(|scale| {
            let mut errors = Vec::from_iter(cases.iter().map(|one| error(one) / one.scales()[scale]));
            errors.sort_unstable_by(f32::total_cmp);
            errors
        });
        // A sparse series' point is its mean, from which the median lies apart for good.
        let lasting = if *is_sparse { 1.0 } else { self.lasting_share() };
        // Skew puts the point between the errors' median and their mean. Only what lies beyond both is a bias.
        let passing = errors.each_ref().map(|errors| {
            let middle = errors.get(errors.len() / 2).copied().unwrap_or(0.0);
            let mean = errors.iter().sum::<f32>() / errors.len() as f32;
            (1.0 - lasting) * 0f32.max(middle.min(mean)).min(middle.max(mean))
        });
        parallel::map(levels.iter().enumerate(), |(at, &level)| {
            let factor = |scale: usize| {
                let errors = &errors[scale];
                let quantile = |level: f64| errors.get((level * errors.len() as f64) as usize).copied().unwrap_or(0.0);
                quantile(0.5) - passing[scale] + NARROWER * (quantile(level) - quantile(0.5))
            };
            let in_tail = independent * level.min(1.0 - level);
            let trust = (in_tail / (in_tail + 1.0)) as f32;
            let mut band =
                Band { is_sparse: *is_sparse, factors: std::array::from_fn(factor), weights: Vec::new(), trust };
            let mut blend = Blend::new(&[1.0; CANDIDATES], Loss::Quantile(level));
            for &one in cases.iter().step_by(cases.len().div_ceil(MOST_CASES).max(1)).filter(|_| !equal) {
                blend.add(&band.candidates(one, (at, level)), one.case.label, one.case.weight);
            }
            let solved = blend.solve(LEAST_PULL + PULL / independent);
            band.weights = blend.weights;
            (band, solved.map(|solved| solved.optimality))
        })
    }
}

impl Band {
    fn candidates(&self, one: Centred<'_>, (at, level): (usize, f64)) -> [f32; CANDIDATES] {
        let Centred { case, point, spread } = one;
        let scales = one.scales();
        let mut candidates = [0.0; CANDIDATES];
        for scale in 0..SCALES {
            candidates[scale] = point + self.factors[scale] * scales[scale];
        }
        let by_forest = candidates[1];
        [candidates[SCALES], candidates[SCALES + 1]] = match self.is_sparse {
            true => {
                let count = count_quantile(f64::from(point - case.zero) * case.unit, case.unit.powi(2), level);
                [case.recent[at], case.zero + (count / case.unit) as f32]
            }
            // An amount's recent values may be far behind its trend and its season.
            false => [case.recent[at].max(by_forest - 2.0 * spread).min(by_forest + 2.0 * spread), by_forest],
        };
        candidates.map(|candidate| case.floored(candidate))
    }

    /// `level` comes after its place among the setting's.
    pub fn quantile(&self, one: Centred<'_>, level: (usize, f64)) -> f32 {
        let candidates = self.candidates(one, level);
        let expected = match self.is_sparse {
            true => candidates[CANDIDATES - 1],
            false => {
                one.case.floored(one.point + WIDER.hypot(one.case.disagreement()) * normal_quantile(level.1) as f32)
            }
        };
        expected + self.trust * (blended(&self.weights, &candidates) - expected)
    }
}
