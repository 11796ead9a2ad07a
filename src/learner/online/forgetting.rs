//! Which of a store's forgotten and corrected rows a learner has left out, and which it has yet to.
//!
//! A learner numbers only the rows that are left, so all that follows from them is as if the others had never come.
//! Taking rows out costs a few passes, so corrections wait for the next step that makes a pass anyway. A prequential
//! pass cannot take a row out of its history or its forests, so its learner is made again.

use crate::learner::fit::optimiser::LeftOut;
use crate::rows::Freed;
use crate::store::{Commit, Gaps};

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

#[derive(Clone, Default)]
pub struct Forgetting {
    /// The store's rows that the learner's numbers leave out.
    pub gaps: Gaps,
    /// The store's numbers for the rows that are yet to be left out.
    tombstones: Vec<u64>,
    /// The store's number for its oldest row.
    first_kept: u64,
    /// The store's total of forgotten rows: as it was last heard, as far as they are left out, and as far as the
    /// features that were made of them are freed.
    heard: u64,
    pub done: u64,
    swept: u64,
}

impl Forgetting {
    pub fn new(gaps: Gaps, first_kept: u64, forgotten_rows: u64) -> Self {
        Self {
            gaps,
            tombstones: Vec::new(),
            first_kept,
            heard: forgotten_rows,
            done: forgotten_rows,
            swept: forgotten_rows,
        }
    }

    pub fn hear(&mut self, forgotten_rows: u64) {
        self.heard = forgotten_rows;
    }

    /// Says once, after rows have been forgotten, that the features which were made of them are due to be freed.
    pub fn claim_sweep(&mut self) -> bool {
        std::mem::replace(&mut self.swept, self.done) != self.done
    }

    pub fn add_tombstones(&mut self, numbers: &[u64]) {
        self.tombstones.extend(numbers);
    }

    /// The learner's number for the store's oldest row.
    pub fn first_row(&self) -> u64 {
        self.gaps.rank(self.first_kept)
    }

    pub fn left_out(&self) -> LeftOut {
        LeftOut { gaps: self.gaps.total(), forgotten_rows: self.done }
    }

    pub fn has_work(&self) -> bool {
        !self.tombstones.is_empty() || self.is_urgent()
    }

    /// Whether someone has asked for rows to be forgotten.
    pub fn is_urgent(&self) -> bool {
        self.heard > self.done
    }

    pub fn drop_before(&mut self, first_kept: u64) {
        self.first_kept = first_kept;
        // Such a row's number can be told only while the gaps around it are known.
        self.gaps.drop_before(self.tombstones.iter().copied().fold(first_kept, u64::min));
    }

    /// Leaves the rows with tombstones out from now on. Returns the learner's numbers for them until now, rising.
    pub fn carry_out(&mut self) -> Vec<u64> {
        let mut tombstones = std::mem::take(&mut self.tombstones);
        tombstones.sort_unstable();
        let numbers = tombstones.iter().map(|&number| self.gaps.rank(number)).collect();
        self.gaps.extend(&tombstones);
        self.gaps.drop_before(self.first_kept);
        self.done = self.heard;
        numbers
    }
}
