//! Stored rows that wait in the pipeline, in the order in which they will come out.

use std::collections::VecDeque;
use std::sync::Arc;

use crate::rows::{Millis, Row, RowHead, Run, attach_ticket};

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

    /// Rows in their stored order, as parts of the runs that they lie in. Those before `first_kept` lose their features
    /// and their weight, since their columns may have other features by now.
    pub fn in_place(rows: &[Self], first_kept: u64) -> Vec<Run> {
        let (dropped, kept) = rows.split_at(rows.partition_point(|row| row.number < first_kept));
        let mut words = Vec::new();
        for row in dropped.iter().map(Self::row) {
            let start = words.len();
            RowHead { weight: 0.0, ..row.head() }.write(std::iter::empty(), &[], &mut words);
            if let Some(ticket) = row.ticket() {
                attach_ticket(&mut words, start, &ticket);
            }
        }
        let blank = dropped.last().map(|last| Run::in_memory(words, dropped.len(), last.arrival()));
        let parts = kept.chunk_by(|a, b| Arc::ptr_eq(&a.run, &b.run) && a.number + 1 == b.number).map(|rows| {
            let last = &rows[rows.len() - 1];
            last.run.part(rows[0].offset as usize..last.offset as usize + last.row().word_count(), rows.len())
        });
        blank.into_iter().chain(parts).collect()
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
        let taken = self.0.drain(..most.min(self.0.len())).collect();
        if self.0.is_empty() {
            self.0.shrink_to(most);
        }
        taken
    }

    pub fn take_all_that(&mut self, is_taken: impl Fn(&Waiting) -> bool) -> Vec<Waiting> {
        let (taken, left): (Vec<_>, Vec<_>) = self.0.drain(..).partition(is_taken);
        self.0 = left.into();
        taken
    }
}
