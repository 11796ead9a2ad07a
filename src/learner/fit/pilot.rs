//! When, and on which rows, a candidate's ridge is chosen.
//!
//! It is chosen on the oldest rows, up to the last of some fixed counts. So a growing store gets the same ridge however
//! its rows arrived, and keeps it until the next count.

use super::data::Data;
use crate::learner::schedule::Pace;
use crate::problem::{Shard, best_ridge};
use crate::rows::Row;

/// Fewer rows than this could not show a gain. Each later count is greater by this part, and from so many rows on,
/// where the choice has settled, twice as great.
const FIRST_COUNT: usize = 150;
const GROWTH_PART: usize = 3;
const MANY_ROWS: usize = 10_000;
/// With this many rows for each feature, no ridge could gain enough to be chosen.
const ROWS_PER_FEATURE: usize = 200;
/// The sample has about this many values, or this part of the rows if that is more. More would choose a little better.
const SAMPLED_VALUES: usize = 400_000;
const SAMPLED_PART: usize = 8;

#[derive(Default)]
pub struct Pilot {
    /// Of the last choice: how many rows it was made on, and the number of the first.
    count: usize,
    first_row: u64,
}

impl Pilot {
    /// The ridge for the rows of `shard`, if it is due to be chosen.
    pub fn choose_if_due(&mut self, shard: &Shard, data: &Data, pace: Pace) -> Option<f64> {
        if shard.size().stored > ROWS_PER_FEATURE * data.dimension() {
            *self = Self::default();
            return Some(0.0);
        }
        let next = |&count: &usize| Some(count + if count < MANY_ROWS { count / GROWTH_PART } else { count });
        let counts = std::iter::successors(Some(FIRST_COUNT), next);
        let count = counts.take_while(|&count| count <= shard.size().stored).last().unwrap_or(0);
        let first_row = shard.numbers().start;
        // A certified model owes nothing to rows that have left.
        let may_have_left = if pace == Pace::Certify { 0 } else { count as u64 };
        if count == self.count && first_row.abs_diff(self.first_row) <= may_have_left {
            return None;
        }
        *self = Self { count, first_row };
        if count == 0 {
            return Some(0.0);
        }
        let sample = sample(shard, data, count);
        // Columns are numbered as they come, so this leaves out those of later rows.
        let mut dimension = 1;
        for row in &sample {
            row.for_each(|column, _| dimension = dimension.max(column + 2));
        }
        if count > ROWS_PER_FEATURE * dimension {
            return Some(0.0);
        }
        Some(best_ridge(&sample, &data.targets, dimension, data.options.intercept))
    }
}

/// Some of the oldest `count` rows, shuffled, so that neither their sorting nor their drift passes for noise.
fn sample<'a>(shard: &Shard, data: &'a Data, count: usize) -> Vec<Row<'a>> {
    let oldest = || shard.rows().take(count);
    let probed = oldest().step_by(count / FIRST_COUNT).take(FIRST_COUNT);
    let width = probed.map(|at| data.rows.get(at).feature_count()).sum::<usize>() / FIRST_COUNT;
    let wanted = (SAMPLED_VALUES / width.max(1)).max(count / SAMPLED_PART);
    let mut random = fastrand::Rng::with_seed(data.options.solver.seed);
    let drawn = oldest().filter(|_| random.usize(..count) < wanted);
    let mut sample: Vec<_> = drawn.map(|at| data.rows.get(at)).filter(|row| row.weight() > 0.0).collect();
    random.shuffle(&mut sample);
    sample
}
