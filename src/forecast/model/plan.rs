//! Which origins a model may learn from.

use super::setting::Setting;
use crate::features::series::{History, Past};

/// The forests get this many origins where each costs no more than usual, and fewer where the past that is read
/// and the horizon are longer. Twice as many would gain under 1%.
const EARLY_ORIGINS: f64 = 4000.0;
const USUAL_COST: f64 = 600.0;
/// The late origins go back far enough to be about this many in all, within these bounds for each series. Further
/// back would leave the forests less, and the weights would suit an older world.
const LATE_ORIGINS: usize = 3000;
const LEAST_DEPTH: usize = 4;
const MOST_DEPTH: usize = 400;
/// They take no more of a series than this, unless the horizon alone needs more.
const LATE_SHARE: f64 = 0.4;
/// No more are offered, which bounds the memory when all are taken.
const MOST_LATE_ORIGINS: usize = 32_000;
/// The origins of a run. Longer runs spend less on their first records, and shorter ones reach more series
/// at their latest origins, which is what the weights need.
const SHORTEST_RUN: usize = 10;
const LONGEST_RUN: usize = 24;

/// Origins of one series that are a stride apart.
#[derive(Clone, Copy, Debug)]
pub struct Run {
    pub series: usize,
    pub first: usize,
    pub count: usize,
    /// Labels from here on are not its to learn.
    pub end: usize,
}

/// The origins on offer, the latest first and the series at random. No label is in both lists.
pub struct Plan {
    /// For each series, where its late labels start.
    pub cuts: Vec<usize>,
    /// For the forests.
    pub early: Vec<Run>,
    /// For the weights, which must judge the forests on what they have not seen.
    pub late: Vec<Run>,
}

impl Plan {
    pub fn new(series: &[Past<'_>], setting: &Setting) -> Self {
        let (steps, stride, least) = (setting.steps(), setting.stride(), setting.least_past());
        let wanted = steps + stride * (LATE_ORIGINS / series.len()).clamp(LEAST_DEPTH, MOST_DEPTH);
        let cut = |past: &Past<'_>| {
            let affordable = ((past.len() as f64 * LATE_SHARE) as usize).max(steps + stride);
            past.len() - wanted.min(affordable).min(past.len().saturating_sub(least))
        };
        let cuts: Vec<usize> = series.iter().map(cut).collect();
        let mut order: Vec<usize> = (0..series.len()).collect();
        fastrand::Rng::with_seed(0).shuffle(&mut order);

        let cost = History::window(&setting.pool.seasons) + 4 * steps;
        let early_origins = (EARLY_ORIGINS * (USUAL_COST / cost as f64).min(1.0).sqrt()) as usize;
        let early_run = (early_origins / series.len()).clamp(SHORTEST_RUN, LONGEST_RUN);
        let early = Vec::from_iter(order.iter().map(|&at| (at, least..cuts[at])));
        let late = Vec::from_iter(order.iter().map(|&at| (at, cuts[at]..series[at].len())));
        Self {
            early: runs(&early, stride, early_run, early_origins),
            late: runs(&late, stride, SHORTEST_RUN, MOST_LATE_ORIGINS),
            cuts,
        }
    }
}

/// Cuts each series' span into runs from its end, a run of each series in turn, until there are `most` origins.
fn runs(spans: &[(usize, std::ops::Range<usize>)], stride: usize, longest: usize, most: usize) -> Vec<Run> {
    let deepest = spans.iter().map(|(_, span)| span.len() / stride).max().unwrap_or(0);
    let mut runs = Vec::new();
    let mut origins = 0;
    for taken in (0..deepest).step_by(longest) {
        for (series, span) in spans {
            let count = (span.len() / stride).saturating_sub(taken).min(longest);
            if count > 0 && origins < most {
                runs.push(Run { series: *series, first: span.end - (taken + count) * stride, count, end: span.end });
                origins += count;
            }
        }
    }
    runs
}
