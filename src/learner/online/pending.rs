//! The rows that the optimiser has not been given yet.

use crate::features::Cleaning;
use crate::rows::{PackedRows, Row, Run};

/// A step over this many features is short enough to be taken for any rows, however few. A wider model waits until
/// the rows have a word for each further feature.
const CHEAP_DIMENSION: usize = 1 << 14;
/// The follower takes some milliseconds over this many words, and must learn them anew after each solution.
const MOST_FOLLOWED_WORDS: usize = 1 << 20;

#[derive(Default)]
pub struct Pending {
    /// Cleaned as the served model would clean them.
    pub rows: PackedRows,
    /// Whether the store has dropped its oldest rows.
    pub has_dropped: bool,
    /// The columns that have lost their features, rising. Later rows may have new features in them.
    pub freed: Vec<u32>,
    followed_runs: usize,
}

impl Pending {
    /// Returns how many runs there were before.
    pub fn add(&mut self, runs: Vec<Run>, cleaning: &Cleaning) -> usize {
        let old_runs = self.rows.run_count();
        for run in runs.into_iter().filter(|run| !run.is_empty()) {
            self.rows.push(run);
        }
        if !cleaning.is_idle() {
            self.rows.patch(old_runs, |run| cleaning.patch(run));
        }
        old_runs
    }

    /// Notes that these columns have lost their features, for which `cleaning` has no rules.
    pub fn forget(&mut self, columns: Vec<u32>, cleaning: &Cleaning) {
        self.freed.extend(columns);
        self.freed.sort_unstable();
        if self.rows.has_patches() {
            self.rows.patch(0, |run| cleaning.patch(run));
        }
    }

    /// The size of the packed rows, which stands for their non-zeros.
    fn words(&self) -> usize {
        self.rows.run_bytes() / size_of::<u32>()
    }

    pub fn is_empty(&self) -> bool {
        self.rows.len() == 0 && !self.has_dropped && self.freed.is_empty()
    }

    /// Whether a step of the optimiser would now cost about what these rows do.
    pub fn pays_for_a_step(&self, dimension: usize) -> bool {
        self.has_dropped || !self.freed.is_empty() || (self.words() > 0 && dimension <= CHEAP_DIMENSION + self.words())
    }

    /// Whether they are too many to be worth following.
    pub fn is_backlog(&self, dimension: usize) -> bool {
        self.words() > MOST_FOLLOWED_WORDS + dimension
    }

    pub fn has_unfollowed_rows(&self) -> bool {
        self.followed_runs < self.rows.run_count()
    }

    pub fn take_unfollowed_rows(&mut self) -> impl Iterator<Item = Row<'_>> {
        let followed_runs = std::mem::replace(&mut self.followed_runs, self.rows.run_count());
        self.rows.iter_from(followed_runs).map(|(_, row)| row)
    }

    /// The rows must be followed anew, from a solution that has none of them.
    pub fn rewind(&mut self) {
        self.followed_runs = 0;
    }
}
