//! The rows that a learner trains on, and what is asked of each. Every candidate reads them.

use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;

use super::classes::Classes;
use super::cleaner::Cleaner;
use super::strategy::Strategy;
use crate::features::{Cleaning, Roles};
use crate::learner::options::{ClassWeights, Options};
use crate::model::Task;
use crate::problem::Target;
use crate::rows::{Dictionary, LabelCode, PackedRows, Run};

/// Fewer runs than this are not worth waking another thread for.
const RUNS_PER_THREAD: usize = 64;

pub struct Data {
    pub options: Options,
    pub strategy: Strategy,
    pub task: Task,
    pub rows: PackedRows,
    /// The store's number for the oldest of `rows`.
    first_row: u64,
    pub features: Arc<Dictionary>,
    pub roles: Arc<Roles>,
    pub label_texts: Arc<Dictionary>,
    pub cleaner: Cleaner,
    pub classes: Classes,
    /// One for each linear function. Empty until there are rows.
    pub targets: Vec<Target>,
}

impl Data {
    pub fn new(options: Options, task: Task, first_row: u64) -> Self {
        Self {
            strategy: Strategy::new(&options),
            options: Options { task: Some(task), ..options },
            task,
            rows: PackedRows::default(),
            first_row,
            features: Arc::default(),
            roles: Arc::default(),
            label_texts: Arc::default(),
            cleaner: Cleaner::default(),
            classes: Classes::default(),
            targets: Vec::new(),
        }
    }

    pub fn row_numbers(&self) -> Range<u64> {
        self.first_row..self.first_row + self.rows.len() as u64
    }

    /// The length of a model-sized vector.
    pub fn dimension(&self) -> usize {
        self.features.len() + 1
    }

    /// Adds runs, cleaned as the served model would clean them. Returns how many runs there were before.
    pub fn push(&mut self, runs: Vec<Run>) -> usize {
        let old_runs = self.rows.run_count();
        for run in runs {
            self.rows.push(run);
        }
        self.cleaner.clean_new_rows(
            &mut self.rows,
            old_runs,
            &self.features,
            &self.strategy.key_columns,
            &self.options,
        );
        old_runs
    }

    /// Chooses the cleaning again if that is due. Says whether any row may now be another than it was.
    pub fn renew_cleaning(&mut self) -> bool {
        self.cleaner.renew_if_due(&mut self.rows, &self.features, &self.roles, &self.options)
    }

    /// The same for a cleaning that was chosen earlier, for these very rows.
    pub fn restore_cleaning(&mut self, cleaning: Arc<Cleaning>) -> bool {
        cleaning != *self.cleaner.cleaning()
            && self.cleaner.adopt(cleaning, &mut self.rows, &self.features, &self.options)
    }

    /// Counts the labels of all runs but the oldest `old_runs`. Says whether there may be other targets now.
    pub fn count_classes(&mut self, old_runs: usize) -> bool {
        let has_changed = match self.task {
            Task::Regression => self.targets.is_empty(),
            _ => self.classes.count(tally_labels(&self.rows, old_runs).into_iter(), &self.label_texts, &self.options),
        };
        if has_changed || self.options.class_weights == ClassWeights::Balanced {
            self.targets = self.classes.targets(self.task, &self.options);
        }
        has_changed
    }

    /// Asks another task of the same rows.
    pub fn change_task(&mut self, task: Task) {
        self.task = task;
        self.options.task = Some(task);
        self.targets.clear();
        self.classes = Classes::default();
    }

    pub fn drop_before(&mut self, first_kept: u64) {
        let before = self.rows.len();
        self.rows.drop_oldest(first_kept.saturating_sub(self.first_row) as usize);
        self.first_row += (before - self.rows.len()) as u64;
    }
}

/// Each label of all runs but the oldest `old_runs` with its rows, in the order in which they first come.
fn tally_labels(rows: &PackedRows, old_runs: usize) -> Vec<(LabelCode, u64)> {
    let add = |mut tally: Vec<(LabelCode, u64)>, (label, rows)| {
        // With no early exit there is no branch that follows the labels.
        let matches = tally.iter_mut().fold(0, |matches, (known, count)| {
            *count += rows * u64::from(*known == label);
            matches + usize::from(*known == label)
        });
        tally.extend((matches == 0).then_some((label, rows)));
        tally
    };
    let runs: Vec<&Run> = rows.runs_from(old_runs).collect();
    let of_runs = runs.into_par_iter().with_min_len(RUNS_PER_THREAD);
    let tallies = of_runs.fold(Vec::new, |tally, run| run.iter().map(|(_, row)| (row.label(), 1)).fold(tally, add));
    tallies.reduce(Vec::new, |earlier, later| later.into_iter().fold(earlier, add))
}
