//! Rows that wait for their features, in the order in which they will get them.

use std::collections::VecDeque;
use std::sync::Arc;

use crate::rows::{Millis, Row, Run};

/// One row, wherever its run lies.
#[derive(Clone)]
pub struct Waiting {
    run: Arc<Run>,
    offset: u32,
    /// The store's number for it.
    pub number: u64,
}

impl Waiting {
    /// The rows of `runs`, numbered from `first`.
    pub fn all(runs: Vec<Run>, first: u64) -> Vec<Self> {
        let mut rows = Vec::new();
        for run in runs.into_iter().map(Arc::new) {
            let numbers = first + rows.len() as u64..;
            rows.extend(run.iter().zip(numbers).map(|((offset, _), number)| Self { run: run.clone(), offset, number }));
        }
        rows
    }

    pub fn row(&self) -> Row<'_> {
        self.run.row_at(self.offset)
    }

    pub fn time(&self) -> Option<Millis> {
        self.row().time()
    }

    pub fn arrival(&self) -> Millis {
        self.run.arrival
    }
}

#[derive(Default)]
pub struct Backlog(VecDeque<Waiting>);

impl Backlog {
    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn add_in_order(&mut self, rows: Vec<Waiting>) {
        self.0.extend(rows);
    }

    /// A file is often sorted by series, or newest first. One with no time may be sorted by its label, and is shuffled.
    pub fn add_by_time(&mut self, mut rows: Vec<Waiting>, seed: u64) {
        let has_times = rows.iter().any(|row| row.time().is_some());
        if !has_times {
            fastrand::Rng::with_seed(seed).shuffle(&mut rows);
        }
        self.0.extend(rows);
        if has_times {
            self.0.make_contiguous().sort_by_key(Waiting::time);
        }
    }

    pub fn take(&mut self, most: usize) -> Vec<Waiting> {
        self.0.drain(..most.min(self.0.len())).collect()
    }

    pub fn take_all_that(&mut self, is_taken: impl Fn(&Waiting) -> bool) -> Vec<Waiting> {
        let (taken, left): (Vec<_>, Vec<_>) = self.0.drain(..).partition(is_taken);
        self.0 = left.into();
        taken
    }
}
