//! One thread's sweep: coordinate ascent on the duals of a proximal step, over the rows near their kinks.

use super::column_state::{ColumnState, Kernels, LONG_ROW, RowSums};
use super::kernels::prefetch;
use super::loss::narrow;
use super::rounding::Additions;
use super::sweep::{Response, Sweep, Visit};
use super::target::Target;
use super::vector::update;
use super::visit_order::{ThreadSlots, VisitOrder};
use crate::rows::PackedRows;

/// Further rounds over a few stubborn rows gain less than a new centre does.
const MOST_ROUNDS: usize = 30;
/// How many visits ahead a slot is prefetched, and then its row, whose address is in the slot. Any nearer
/// and they may come late; any further and they may leave the cache before their use.
const SLOT_LOOKAHEAD: usize = 12;
const ROW_LOOKAHEAD: usize = 4;
/// The words of a packed row in one cache line.
const WORDS_PER_LINE: usize = 16;
/// The most cache lines of a long row to prefetch. More would push the columns' states out of the cache.
const MOST_PREFETCHED_LINES: usize = 64;

/// The part of the proximal point that all rows share, kept as scalars so a visit stays sparse.
#[derive(Clone, Copy, Default)]
struct DensePart {
    /// The sum of the `t` in [`Response`] so far.
    along_mean: f64,
    intercept: f64,
    /// The change in the intercept's entry of the dual image.
    image: f64,
    additions: Additions,
}

/// What a sweep reads of its shard.
#[derive(Clone, Copy)]
pub struct SweepInputs<'a> {
    pub target: &'a Target,
    pub rows: &'a PackedRows,
    /// The slots that no sweep has visited yet.
    pub new: &'a [u32],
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
        let Response { steps, mean, gain, .. } = sweep.response;
        self.columns.resize(steps.len() - 1, ColumnState::default());
        update(&mut self.columns, |column, _| {
            let step = gain * steps[column + 1];
            ColumnState { point: sweep.point[column + 1], image: 0.0, step, pull: step * mean[column + 1] }
        });
        self.dense = DensePart { along_mean: 0.0, intercept: sweep.point[0], ..DensePart::default() };

        let loss = inputs.target.loss;
        let mut band = inputs.band;
        let budget = match sweep.visit {
            Visit::Near { passes } => {
                passes * self.order.choose(slots, |slot| loss.slack(slot.dual, slot.latest) <= band)
            }
            Visit::All { passes } => passes * self.order.choose(slots, |_| true),
            Visit::Drawn { rows } => {
                self.order.draw(slots, inputs.new, rows);
                0
            }
        };
        let mut visits = 0;
        for _ in 0..MOST_ROUNDS {
            let moved = self.round(sweep.response, slots, inputs);
            visits += self.order.visits.len();
            if matches!(sweep.visit, Visit::Near { .. }) {
                band = band.min(moved);
                self.order.keep_within(band as f32);
            }
            if visits + self.order.visits.len() > budget || moved == 0.0 {
                break;
            }
            self.order.reshuffle();
        }
        visits as u64
    }

    /// Adds the last sweep's change in the dual image, and counts its additions.
    pub fn add_image(&self, r: &mut [f64], additions: &mut Additions) {
        *additions = additions.plus(self.dense.additions);
        r[0] += self.dense.image;
        update(&mut r[1..], |column, r| r + self.columns[column].image);
    }

    /// Visits each chosen row once. Returns the root mean square of the change in their residuals.
    fn round(
        &mut self,
        response: Response<'_>,
        slots: &mut ThreadSlots<'_>,
        SweepInputs { target, rows, .. }: SweepInputs<'_>,
    ) -> f64 {
        let columns = &mut self.columns[..];
        let visits = &mut self.order.visits[..];
        let mut dense = self.dense;
        let has_intercept = response.mean[0] != 0.0;
        let stiffness = response.gain * response.stiffness;
        let inverse_stiffness = stiffness.recip();
        let kernels = Kernels::fastest();
        let mut squared_moves = 0.0;
        let mut rows_are_long = false;
        for at in 0..visits.len() {
            // A visit in random order would otherwise wait for memory twice: for the slot, then the row.
            if let (Some(soon), Some(later)) = (visits.get(at + ROW_LOOKAHEAD), visits.get(at + SLOT_LOOKAHEAD)) {
                prefetch(slots.get(later.slot));
                let words = rows.words(slots.get(soon.slot).row);
                [0, WORDS_PER_LINE].into_iter().filter_map(|word| words.get(word)).for_each(prefetch);
            }
            if rows_are_long && let Some(next) = visits.get(at + 1) {
                let next = slots.get(next.slot).row;
                let words = &rows.words(next)[..rows.get(next).word_count()];
                words.iter().step_by(WORDS_PER_LINE).take(MOST_PREFETCHED_LINES).for_each(prefetch);
            }
            let slot = slots.get_mut(visits[at].slot);
            let row = rows.get(slot.row);
            rows_are_long = row.feature_count() >= LONG_ROW;
            let RowSums { product, norm, pull } = kernels.read(row, columns);
            let (sign, offset) = target.sign_and_offset(row);
            let residual = offset - sign * (product - dense.along_mean * pull + dense.intercept);
            squared_moves += (residual - slot.latest).powi(2);
            slot.latest = residual;

            // Most rows stay at their bounds, and need no division to know it.
            if target.loss.slack(slot.dual, residual) <= 0.0 {
                // How the dense part moves for each unit of this row's change.
                let (along_mean, intercept) =
                    if has_intercept { (1.0, stiffness - pull) } else { (pull * inverse_stiffness, 0.0) };
                let own_move = slot.weight() * sign * sign * (norm - along_mean * pull + intercept).max(0.0);
                let dual = narrow(target.loss.dual_step(slot.dual.into(), residual, own_move));
                let dual_change = f64::from(dual) - f64::from(slot.dual);
                slot.dual = dual;
                slot.latest -= own_move * dual_change;
                let change = slot.weight() * sign * dual_change;
                kernels.push(row, change, columns);
                dense.along_mean += change * along_mean;
                dense.intercept += change * intercept;
                dense.image += change;
                dense.additions.note(slot.weight() * f64::from(dual));
            }
            visits[at].slack = target.loss.slack(slot.dual, slot.latest) as f32;
        }
        self.dense = dense;
        (squared_moves / visits.len().max(1) as f64).sqrt()
    }
}
