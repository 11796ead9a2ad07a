//! One thread's sweep: coordinate ascent on the duals of a proximal step, over the rows near their kinks.

use rayon::prelude::*;

use super::column_blocks::ColumnBlocks;
use super::column_state::{ColumnState, LaneWork};
use super::round::{DensePart, Round};
use super::sweep::{Response, Sweep, Visit};
use super::visit_order::{PlannedVisit, ThreadSlots, VisitOrder};
use crate::problem::arithmetic::kernels::dense_values;
use crate::problem::arithmetic::vector::{CHUNK, update};
use crate::problem::duality::rounding::Additions;
use crate::problem::losses::dual_rule::{DualRule, LogisticRule, RangeRule};
use crate::problem::losses::loss::Loss;
use crate::problem::losses::target::Target;
use crate::problem::shards::slot::Slot;
use crate::rows::PackedRows;

/// Further rounds over a few stubborn rows gain less than a new centre does.
const MOST_ROUNDS: usize = 30;
/// A sweep takes its rows for dense if most of this many are. They are in random order, so few are enough.
const ROWS_PROBED: usize = 8;

/// What a sweep reads of its shard.
#[derive(Clone, Copy)]
pub struct SweepInputs<'a> {
    pub target: &'a Target,
    pub rows: &'a PackedRows,
    /// The slots that no sweep has visited yet.
    pub new: &'a [u32],
    /// Every working slot, if they are listed.
    pub members: Option<&'a [u32]>,
    /// How far beyond its kink a row still counts as near.
    pub band: f64,
}

/// One thread's working memory.
pub struct Sweeper {
    columns: Vec<ColumnState>,
    dense: DensePart,
    order: VisitOrder,
}

impl Sweeper {
    pub fn new(seed: u64) -> Self {
        Self { columns: Vec::new(), dense: DensePart::default(), order: VisitOrder::new(seed) }
    }

    /// Runs the sweep, and returns the number of visits. [`Self::add_image`] has its result.
    pub fn run(&mut self, sweep: &Sweep<'_>, slots: &mut ThreadSlots<'_>, inputs: SweepInputs<'_>) -> u64 {
        match inputs.target.loss {
            Loss::Logistic => self.run_by(LogisticRule, sweep, slots, inputs),
            loss => self.run_by(RangeRule::of(loss), sweep, slots, inputs),
        }
    }

    fn start_columns(&mut self, sweep: &Sweep<'_>) {
        let Response { steps, mean, gain, .. } = sweep.response;
        let entries = (&sweep.point[1..], &steps[1..], &mean[1..]).into_par_iter().with_min_len(CHUNK);
        let state = |(&point, &step, &mean): (&f64, &f64, &f64)| {
            let step = gain * step;
            ColumnState { point, image: 0.0, step, pull: step * mean }
        };
        entries.map(state).collect_into_vec(&mut self.columns);
    }

    fn run_by(
        &mut self,
        rule: impl DualRule,
        sweep: &Sweep<'_>,
        slots: &mut ThreadSlots<'_>,
        inputs: SweepInputs<'_>,
    ) -> u64 {
        let SweepInputs { target, rows, new, members, mut band } = inputs;
        self.start_columns(sweep);
        self.dense = DensePart { along_mean: 0.0, intercept: sweep.point[0], ..DensePart::default() };

        let is_near = |slot: &Slot| rule.slack(slot.dual, slot.latest) <= band;
        let budget = match sweep.visit {
            Visit::Near { passes } => passes * self.order.choose(slots, members, is_near),
            Visit::All { passes } => passes * self.order.choose(slots, members, |_| true),
            Visit::Drawn { rows } => {
                self.order.draw(slots, new, rows);
                0
            }
        };
        let is_dense = |visit: &&PlannedVisit| dense_values(rows.get(slots.get(visit.slot).row).entries()).is_some();
        let dense_rows = self.order.visits.iter().take(ROWS_PROBED).filter(is_dense).count();
        let mut blocks = (2 * dense_rows > ROWS_PROBED).then(|| ColumnBlocks::of(&self.columns));
        let mut visits = 0;
        for _ in 0..MOST_ROUNDS {
            let Self { columns, dense, order } = self;
            let response = sweep.response;
            let planned = &mut order.visits[..];
            let moved = match &mut blocks {
                Some(columns) => {
                    Round { rule, target, rows, response, slots, visits: planned, columns, dense }.run_fastest()
                }
                None => {
                    Round { rule, target, rows, response, slots, visits: planned, columns: &mut columns[..], dense }
                        .run_fastest()
                }
            };
            visits += self.order.visits.len();
            if visits >= budget {
                break;
            }
            if matches!(sweep.visit, Visit::Near { .. }) {
                band = band.min(moved);
                self.order.keep_within(band as f32);
            }
            if visits + self.order.visits.len() > budget || moved == 0.0 {
                break;
            }
            self.order.reshuffle();
        }
        if let Some(blocks) = blocks {
            blocks.copy_image_to(&mut self.columns);
        }
        visits as u64
    }

    /// Adds the last sweep's change in the dual image, and counts its additions.
    pub fn add_image(&self, r: &mut [f64], additions: &mut Additions) {
        *additions = additions.plus(self.dense.additions);
        r[0] += self.dense.image;
        update(&mut r[1..], |column, r| r + self.columns[column].image);
    }
}
