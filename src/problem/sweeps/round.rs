//! One round of a sweep: a visit to each chosen row, which improves its dual and moves the proximal point.

use super::column_state::{Columns, LaneWork, Lanes, RowSums};
use super::sweep::Response;
use super::visit_order::{PlannedVisit, ThreadSlots};
use crate::problem::duality::rounding::Additions;
use crate::problem::losses::dual_rule::DualRule;
use crate::problem::losses::target::Target;
use crate::processor::{prefetch, prefetch_in_bulk};
use crate::rows::{PackedRows, UnreadRow};

/// How many visits ahead a slot is prefetched, then the start of its row, whose address is in the slot, and then
/// the rest of a long row. Any nearer and they may come late; any further and they may leave the cache unused.
const SLOT_LOOKAHEAD: usize = 24;
const ROW_LOOKAHEAD: usize = 8;
const LONG_ROW_LOOKAHEAD: usize = 2;
/// The words of a packed row in one cache line.
const WORDS_PER_LINE: usize = 16;
/// A row of no more words lies mostly within the two lines that are prefetched of every row.
const SHORT_ROW_WORDS: usize = 24;
/// The most cache lines of a long row to prefetch. More would push the columns' states out of the cache.
const MOST_PREFETCHED_LINES: usize = 128;

/// The part of the proximal point that all rows share, kept as scalars so a visit stays sparse.
#[derive(Clone, Copy, Default)]
pub struct DensePart {
    /// The sum of the `t` in [`Response`] so far.
    pub along_mean: f64,
    pub intercept: f64,
    /// The change in the intercept's entry of the dual image.
    pub image: f64,
    pub additions: Additions,
}

pub struct Round<'a, 'b, R, C: ?Sized> {
    pub rule: R,
    pub target: &'a Target,
    pub rows: &'a PackedRows,
    pub response: Response<'a>,
    pub slots: &'a mut ThreadSlots<'b>,
    pub visits: &'a mut [PlannedVisit],
    pub columns: &'a mut C,
    pub dense: &'a mut DensePart,
}

impl<R: DualRule, C: Columns + ?Sized> LaneWork for Round<'_, '_, R, C> {
    /// The root mean square of the change in the rows' residuals.
    type Output = f64;

    #[inline(always)]
    fn run<L: Lanes>(self) -> f64 {
        let Self { rule, target, rows, response, slots, visits, columns, .. } = self;
        let mut dense = *self.dense;
        let has_intercept = response.mean[0] != 0.0;
        let stiffness = response.gain * response.stiffness;
        let inverse_stiffness = stiffness.recip();
        let mut ahead = Lookahead::new(rows, slots, visits);
        let mut squared_moves = 0.0;
        for at in 0..visits.len() {
            let row = ahead.take(at, slots, visits).read();
            if row.word_count() > SHORT_ROW_WORDS || columns.are_beyond_cache() {
                ahead.prefetch_more(at, visits.len(), columns);
            }
            let slot = slots.get_mut(visits[at].slot);
            let entries = row.entries();
            let (sign, offset) = target.sign_and_offset(row);
            let RowSums { product, norm, pull } = columns.read::<L>(entries);
            let mut residual = offset - sign * (product + (dense.intercept - dense.along_mean * pull));
            squared_moves += (residual - slot.latest).powi(2);

            // Most rows stay at their bounds, and need no division to know it.
            if rule.slack(slot.dual, residual) <= 0.0 {
                // How the dense part moves for each unit of this row's change.
                let (along_mean, intercept) =
                    if has_intercept { (1.0, stiffness - pull) } else { (pull * inverse_stiffness, 0.0) };
                let signed_weight = slot.weight() * sign;
                let own_move = signed_weight * sign * (norm - along_mean * pull + intercept).max(0.0);
                let dual = rule.step(slot.dual, residual, own_move);
                let dual_change = f64::from(dual) - f64::from(slot.dual);
                let change = signed_weight * dual_change;
                columns.push::<L>(entries, change);
                slot.dual = dual;
                residual -= own_move * dual_change;
                dense.along_mean += change * along_mean;
                dense.intercept += change * intercept;
                dense.image += change;
                dense.additions.note(slot.weight() * f64::from(dual));
            }
            slot.latest = residual;
            visits[at].slack = rule.slack(slot.dual, residual) as f32;
        }
        *self.dense = dense;
        (squared_moves / visits.len().max(1) as f64).sqrt()
    }
}

/// The rows of the next visits. A visit in random order would otherwise wait for memory three times: for the
/// slot, for the row, and for its columns.
struct Lookahead<'a> {
    rows: &'a PackedRows,
    /// Each under its visit's place in the round, wrapped around.
    coming: [UnreadRow<'a>; ROW_LOOKAHEAD],
}

impl<'a> Lookahead<'a> {
    #[inline(always)]
    fn new(rows: &'a PackedRows, slots: &ThreadSlots<'_>, visits: &[PlannedVisit]) -> Self {
        let mut coming = [UnreadRow::default(); ROW_LOOKAHEAD];
        for (row, visit) in coming.iter_mut().zip(visits) {
            *row = rows.find(slots.get(visit.slot).row);
        }
        Self { rows, coming }
    }

    /// The row of visit `at`. A later one takes its place.
    #[inline(always)]
    fn take(&mut self, at: usize, slots: &ThreadSlots<'_>, visits: &[PlannedVisit]) -> UnreadRow<'a> {
        if let Some(later) = visits.get(at + SLOT_LOOKAHEAD) {
            prefetch(std::slice::from_ref(slots.get(later.slot)), 0);
        }
        let row = self.coming[at % ROW_LOOKAHEAD];
        if let Some(soon) = visits.get(at + ROW_LOOKAHEAD) {
            let soon = self.rows.find(slots.get(soon.slot).row);
            prefetch(soon.words(), 0);
            prefetch(soon.words(), WORDS_PER_LINE);
            self.coming[at % ROW_LOOKAHEAD] = soon;
        }
        row
    }

    /// Prefetches the rest of a row that comes soon, and the columns of the next.
    #[inline(always)]
    fn prefetch_more(&self, at: usize, visits: usize, columns: &(impl Columns + ?Sized)) {
        if at + LONG_ROW_LOOKAHEAD >= visits {
            return;
        }
        let soon = self.coming[(at + LONG_ROW_LOOKAHEAD) % ROW_LOOKAHEAD];
        let lines = soon.read().word_count() / WORDS_PER_LINE + 2;
        for line in 2..lines.min(MOST_PREFETCHED_LINES) {
            prefetch_in_bulk(soon.words(), line * WORDS_PER_LINE);
        }
        columns.prefetch(self.coming[(at + 1) % ROW_LOOKAHEAD].read());
    }
}
