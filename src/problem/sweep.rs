//! The sweep: coordinate ascent on the duals of a proximal step, over the rows near their kinks.

use super::kernels::prefetch;
use super::lanes::{Kernels, LONG_ROW, Lane, Reading};
use super::loss::narrow;
use super::order::{Blocks, VisitOrder};
use super::{Target, update};
use crate::rows::PackedRows;

/// How the proximal point moves when the dual image changes by `dr`: each weight by
/// `steps_j (dr_j - t mean_j)`, where `t` is `dr_0` with an intercept, and without one is
/// `sum_j steps_j mean_j dr_j / stiffness`.
#[derive(Clone, Copy, Debug)]
pub struct Response<'a> {
    pub steps: &'a [f64],
    /// As in [`super::Metric::mean`].
    pub mean: &'a [f64],
    /// `zeta + sum_j steps_j mean_j^2`.
    pub stiffness: f64,
    /// The factor on all of it: one over the total weight.
    pub gain: f64,
}

/// Which rows a sweep visits, beside those that are new to the sample.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub enum Visit {
    /// All near rows, once, and then again and again for up to this many passes' worth of products.
    Near { passes: usize },
    /// All rows, this many times over, because their kept residuals are too old to choose by.
    All { passes: usize },
    /// This many rows drawn at random. The cost does not depend on the sample's size.
    Drawn { rows: usize },
}

#[derive(Clone, Copy, Debug)]
pub struct Sweep<'a> {
    /// The proximal point under the duals as they are.
    pub point: &'a [f64],
    pub response: Response<'a>,
    pub visit: Visit,
    pub score_unit: f64,
}

/// Further rounds over a few stubborn rows gain less than a new centre does.
const MOST_ROUNDS: usize = 30;

impl Sweep<'_> {
    /// The sweep for each of `shards` that work apart and whose changes are then added up. Each counts
    /// its own moves that many times over, which makes the sum safe whatever the others do.
    pub fn shared_among(self, shards: usize) -> Self {
        Self { response: Response { gain: self.response.gain * shards as f64, ..self.response }, ..self }
    }
}

/// The part of the proximal point that all rows share, kept as scalars so a visit stays sparse.
#[derive(Clone, Copy, Default)]
struct Common {
    along_mean: f64,
    intercept: f64,
    image: f64,
}

/// What a sweep reads of its shard.
#[derive(Clone, Copy)]
pub struct Ground<'a> {
    pub target: &'a Target,
    pub rows: &'a PackedRows,
    /// The slots that no sweep has visited yet.
    pub new: &'a [u32],
    /// How far beyond its kink a row still counts as near.
    pub band: f64,
}

/// One thread's working memory.
pub struct Sweeper {
    lanes: Vec<Lane>,
    common: Common,
    order: VisitOrder,
}

impl Sweeper {
    pub fn new(seed: u64) -> Self {
        Self { lanes: Vec::new(), common: Common::default(), order: VisitOrder::new(seed) }
    }

    /// Runs the sweep, and returns the number of visits. [`Self::add_image`] has its result.
    pub fn run(&mut self, sweep: &Sweep<'_>, slots: &mut Blocks<'_>, ground: Ground<'_>) -> u64 {
        let Response { steps, mean, gain, .. } = sweep.response;
        self.lanes.resize(steps.len() - 1, Lane::default());
        update(&mut self.lanes, |column, _| {
            let step = gain * steps[column + 1];
            Lane { point: sweep.point[column + 1], image: 0.0, step, pull: step * mean[column + 1] }
        });
        self.common = Common { along_mean: 0.0, intercept: sweep.point[0], image: 0.0 };

        let (mut band, loss) = (ground.band, ground.target.loss);
        let budget = match sweep.visit {
            Visit::Near { passes } => {
                passes * self.order.choose(slots, |slot| loss.slack(slot.dual, slot.latest) <= band)
            }
            Visit::All { passes } => passes * self.order.choose(slots, |_| true),
            Visit::Drawn { rows } => {
                self.order.draw(slots, ground.new, rows);
                0
            }
        };
        let mut visits = 0;
        for _ in 0..MOST_ROUNDS {
            let moved = self.round(sweep.response, slots, ground);
            visits += self.order.turns.len();
            if matches!(sweep.visit, Visit::Near { .. }) {
                band = band.min(moved);
                self.order.keep_within(band as f32);
            }
            if visits + self.order.turns.len() > budget || moved == 0.0 {
                break;
            }
            self.order.reshuffle();
        }
        visits as u64
    }

    /// Adds the last sweep's change in the dual image.
    pub fn add_image(&self, r: &mut [f64]) {
        r[0] += self.common.image;
        update(&mut r[1..], |column, r| r + self.lanes[column].image);
    }

    /// Visits each chosen row once. Returns the root mean square of the change in their residuals.
    fn round(
        &mut self,
        response: Response<'_>,
        slots: &mut Blocks<'_>,
        Ground { target, rows, .. }: Ground<'_>,
    ) -> f64 {
        let (lanes, turns, mut common) = (&mut self.lanes[..], &mut self.order.turns[..], self.common);
        let (has_intercept, stiffness) = (response.mean[0] != 0.0, response.gain * response.stiffness);
        let (kernels, softness, mut squared_moves) = (Kernels::fastest(), stiffness.recip(), 0.0);
        let mut rows_are_long = false;
        for turn in 0..turns.len() {
            // A visit in random order would otherwise wait for memory twice: for the slot, then the row.
            if let (Some(soon), Some(later)) = (turns.get(turn + 4), turns.get(turn + 12)) {
                prefetch(slots.get(later.slot));
                let words = rows.words(slots.get(soon.slot).row);
                [0, 16].into_iter().filter_map(|word| words.get(word)).for_each(prefetch);
            }
            if let Some(next) = turns.get(turn + 1).filter(|_| rows_are_long).map(|next| slots.get(next.slot).row) {
                rows.words(next)[..rows.get(next).word_count()].iter().step_by(16).take(64).for_each(prefetch);
            }
            let slot = slots.get_mut(turns[turn].slot);
            let row = rows.get(slot.row);
            rows_are_long = row.feature_count() >= LONG_ROW;
            let Reading { product, norm, pull } = kernels.read(row, lanes);
            let (sign, offset) = target.sign_and_offset(row);
            let residual = offset - sign * (product - common.along_mean * pull + common.intercept);
            squared_moves += (residual - std::mem::replace(&mut slot.latest, residual)).powi(2);

            // Most rows stay at their bounds, and need no division to know it.
            if target.loss.slack(slot.dual, residual) <= 0.0 {
                let (along_mean, intercept) =
                    if has_intercept { (1.0, stiffness - pull) } else { (pull * softness, 0.0) };
                let own_move = slot.weight() * sign * sign * (norm - along_mean * pull + intercept).max(0.0);
                let dual = narrow(target.loss.dual_step(slot.dual.into(), residual, own_move));
                let dual_change = f64::from(dual) - f64::from(std::mem::replace(&mut slot.dual, dual));
                slot.latest -= own_move * dual_change;
                let change = slot.weight() * sign * dual_change;
                kernels.push(row, change, lanes);
                common.along_mean += change * along_mean;
                common.intercept += change * intercept;
                common.image += change;
            }
            turns[turn].slack = target.loss.slack(slot.dual, slot.latest) as f32;
        }
        self.common = common;
        (squared_moves / turns.len().max(1) as f64).sqrt()
    }
}
