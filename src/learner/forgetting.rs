//! Which of a store's forgotten and corrected rows a learner has left out, and which it has yet to.
//!
//! A learner numbers only the rows that are left, so all that follows from them is as if the others had never come.
//! Taking rows out costs a few passes, so corrections wait for the next step that makes a pass anyway. A learner that
//! [walks](super::walk) cannot take a row out of its history or its forests, and is [made again](super::remake).

use crate::store::Gaps;

/// How far the rows are free of those that the store has struck.
#[derive(Clone, Copy, Debug, Default)]
pub struct LeftOut {
    /// The store's numbers are greater than the learner's by this.
    pub gaps: u64,
    /// Those that were forgotten on request, held rows included.
    pub forgotten_rows: u64,
}

#[derive(Clone, Default)]
pub struct Forgetting {
    /// The store's rows that the learner's numbers leave out.
    pub gaps: Gaps,
    /// The store's numbers for the rows that are yet to be left out.
    doomed: Vec<u64>,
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
            doomed: Vec::new(),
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

    pub fn doom(&mut self, numbers: &[u64]) {
        self.doomed.extend(numbers);
    }

    /// The learner's number for the store's oldest row.
    pub fn first_row(&self) -> u64 {
        self.gaps.rank(self.first_kept)
    }

    pub fn left_out(&self) -> LeftOut {
        LeftOut { gaps: self.gaps.total(), forgotten_rows: self.done }
    }

    pub fn has_work(&self) -> bool {
        !self.doomed.is_empty() || self.is_urgent()
    }

    /// Whether someone has asked for rows to be forgotten.
    pub fn is_urgent(&self) -> bool {
        self.heard > self.done
    }

    pub fn drop_before(&mut self, first_kept: u64) {
        self.first_kept = first_kept;
        // A doomed row's number can be told only while the gaps around it are known.
        self.gaps.drop_before(self.doomed.iter().copied().fold(first_kept, u64::min));
    }

    /// Leaves the doomed rows out from now on. Returns the learner's numbers for them until now, rising.
    pub fn carry_out(&mut self) -> Vec<u64> {
        let mut doomed = std::mem::take(&mut self.doomed);
        doomed.sort_unstable();
        let numbers = doomed.iter().map(|&number| self.gaps.rank(number)).collect();
        self.gaps.extend(&doomed);
        self.gaps.drop_before(self.first_kept);
        self.done = self.heard;
        numbers
    }
}
