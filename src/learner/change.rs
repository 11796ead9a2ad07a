//! How a learner follows what happens to its store's rows.

use super::engine::Learner;
use crate::rows::{Freed, LastUse, Piece};
use crate::store::Commit;

/// What happens to a store's rows.
#[derive(Clone)]
pub enum Change {
    Rows(Commit),
    /// Retention has dropped the rows before this number.
    Dropped {
        first_kept: u64,
        freed: Option<Freed>,
    },
    /// The rows with these `numbers` are forgotten, which makes `total` in all.
    Forgotten {
        numbers: Vec<u64>,
        total: u64,
        freed: Option<Freed>,
    },
}

impl Learner {
    pub(crate) fn apply(&mut self, change: Change) {
        match change {
            Change::Rows(commit) => self.score_and_load(commit),
            Change::Dropped { first_kept, freed } => self.drop_before(first_kept, freed),
            Change::Forgotten { numbers, total, freed } => {
                self.forgetting.doom(&numbers);
                self.forgetting.hear(total);
                match &mut self.made_rows {
                    Some(made) => made.free_sent(freed),
                    None => self.free(freed),
                }
            }
        }
    }

    /// Whether the optimiser has rows that it can leave out, and has yet to.
    pub(super) fn has_rows_to_leave_out(&self) -> bool {
        !self.options.walks() && self.forgetting.has_work()
    }

    /// Gives the rows their numbers without the doomed ones. Returns the old numbers of those, rising.
    pub(super) fn renumber(&mut self) -> Vec<u64> {
        let old_start = self.row_numbers.start;
        let gone = self.forgetting.carry_out();
        let dropped = gone.partition_point(|&number| number < old_start) as u64;
        self.row_numbers = old_start - dropped..self.row_numbers.end - gone.len() as u64;
        if let Some(made) = &mut self.made_rows {
            made.renumber(dropped, gone.len() as u64);
        }
        gone
    }

    /// Frees the features that were made only of rows that the optimiser has now forgotten.
    pub(super) fn sweep_made_features(&mut self) {
        let Some((made, optimiser)) = self.made_rows.as_mut().zip(self.optimiser.as_ref()) else { return };
        if !self.forgetting.claim_sweep() {
            return;
        }
        let runs = optimiser.data.rows.runs_from(0).chain(self.pending.rows.runs_from(0)).cloned();
        let pieces: Vec<_> = Piece::numbered(runs, optimiser.data.row_numbers().start).collect();
        let freed = made.free_unused(LastUse::of(&pieces, self.features.current()));
        self.free(freed);
    }
}
