//! Smoothing of the means of several points at a time. It sees the slow moves that single points hide in their
//! noise, and the rate of a series that is mostly 0.

use super::member::{Member, Path};
use super::naive::shortest_period;
use super::smoothing::Smoothing;
use crate::features::series::View;
use crate::features::series::statistics::mean;

/// A block is about this share of the steps ahead, while the past has this many blocks.
const BLOCKS_AHEAD: usize = 4;
const LEAST_BLOCKS: usize = 6;

pub struct Aggregate;

impl Member for Aggregate {
    fn forecast(&self, past: View<'_>, steps: usize) -> Path {
        let widest = (past.values.len() / LEAST_BLOCKS).max(1);
        let period = shortest_period(past, LEAST_BLOCKS);
        let width = if period > 1 { period } else { (past.horizon / BLOCKS_AHEAD).max(2).min(widest) };
        let means: Vec<f64> = past.values.rchunks_exact(width).rev().map(mean).collect();
        let blocks =
            View { values: &means, is_known: &vec![true; means.len()], periods: &[], has_seasons: false, ..past };
        let ahead = Smoothing::ANY.forecast(blocks, steps / width + 2).points;
        // Each block's forecast is for its middle.
        let at_step = |step: usize| {
            let place = (step as f64 + 0.5) / width as f64 - 0.5;
            let block = place.max(0.0) as usize;
            ahead[block] + (place - block as f64) * (ahead[block + 1] - ahead[block])
        };
        Vec::from_iter((0..steps).map(at_step)).into()
    }
}
