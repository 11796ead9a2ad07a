//! The synchronous engine that joins rows and solver. `serve`, `train` and `replay` all drive this one.
//!
//! Rows come in by [`Learner::append`], which scores them first. [`Learner::step`] then does one
//! bounded piece of work, so that the caller keeps control of time.

mod blend;
mod candidate;
mod classes;
mod expiry;
mod gate;
mod head;
mod intake;
mod options;
mod report;
mod resume;
mod scoring;
#[cfg(test)]
mod tests;
mod validation;

use std::sync::Arc;

use rayon::prelude::*;

pub use classes::Classes;
pub use gate::Gate;
pub use head::{Pace, TraceRow};
pub use intake::Intake;
pub use options::{ClassWeights, Options, Window};
pub use report::Report;
pub use resume::State;

use self::blend::Blend;
use self::candidate::{Candidate, Context};
use self::validation::Progressive;
use crate::model::Task;
use crate::problem::Target;
use crate::rows::{Dictionary, PackedRows, Run};
use crate::store::Commit;

pub struct Learner {
    options: Options,
    task: Task,
    rows: PackedRows,
    /// The store's number for the oldest of `rows`.
    first_row: u64,
    features: Arc<Dictionary>,
    label_texts: Dictionary,
    classes: Classes,
    targets: Vec<Target>,
    candidates: Vec<Candidate>,
    blend: Blend,
    progressive: Progressive,
}

impl Learner {
    /// A learner with no rows. The first that it gets has the number `first_row`.
    pub fn new(mut options: Options, task: Task, first_row: u64) -> Self {
        options.task = Some(task);
        let candidates: Vec<_> =
            blend::plans(&options).into_iter().map(|plan| Candidate::new(plan, &options)).collect();
        Self {
            task,
            rows: PackedRows::default(),
            first_row,
            features: Arc::default(),
            label_texts: Dictionary::default(),
            classes: Classes::default(),
            targets: Vec::new(),
            blend: Blend::new(candidates.len()),
            candidates,
            progressive: Progressive::default(),
            options,
        }
    }

    pub fn row_numbers(&self) -> std::ops::Range<u64> {
        self.first_row..self.first_row + self.rows.len() as u64
    }

    fn split(&mut self) -> (Context<'_>, &mut [Candidate]) {
        (
            Context { rows: &self.rows, features: &self.features, options: &self.options, targets: &self.targets },
            &mut self.candidates,
        )
    }

    /// Takes new rows from a stream, each scored before it is learned.
    pub fn append(&mut self, commit: Commit) {
        if !commit.runs.is_empty() {
            // Done ahead of new rows, since a stream that pauses is certified to the end instead.
            let (context, candidates) = self.split();
            candidates.par_iter_mut().for_each(|candidate| candidate.certify_on_budget(context));
        }
        self.take(commit, true);
    }

    /// Takes rows without scoring them.
    pub fn load(&mut self, commit: Commit) {
        self.take(commit, false);
    }

    fn take(&mut self, commit: Commit, validate: bool) {
        self.extend_vocabulary(&commit.vocabulary);
        let (old_runs, next_row) = (self.rows.run_count(), self.row_numbers().end);
        let count: usize = commit.runs.iter().map(Run::len).sum();
        if count == 0 {
            return;
        }
        commit.runs.into_iter().for_each(|run| self.rows.push(run));
        // The first rows are scored by a model of zeros, which needs their classes to say anything.
        let is_first = self.targets.is_empty();
        if is_first {
            self.count_classes(old_runs, next_row);
        }
        if validate {
            self.validate(old_runs, is_first);
        }
        if !is_first {
            self.count_classes(old_runs, next_row);
        }
        let (context, candidates) = self.split();
        candidates.par_iter_mut().for_each(|candidate| candidate.append(context, old_runs, count));
    }

    fn extend_vocabulary(&mut self, mut encoded: &[u8]) {
        while !encoded.is_empty() {
            // Published models share the dictionary, so it is copied only if it must grow.
            let features = &mut self.features;
            let mut add = |column: usize, feature| {
                (column < features.len() || Arc::make_mut(features).intern(feature) as usize == column).then_some(())
            };
            let fits =
                Dictionary::decode(&mut encoded, &mut add).and_then(|()| self.label_texts.extend_encoded(&mut encoded));
            fits.expect("commits extend the vocabulary in order");
        }
    }

    fn count_classes(&mut self, old_runs: usize, next_row: u64) {
        let changed = match self.task {
            Task::Regression => self.targets.is_empty(),
            _ => self.classes.count(
                self.rows.iter_from(old_runs).map(|(_, row)| (row.label(), 1)),
                &self.label_texts,
                &self.options,
            ),
        };
        if changed || self.options.class_weights == ClassWeights::Balanced {
            self.targets = self.classes.targets(self.task, &self.options);
        }
        if changed {
            let (context, candidates) = self.split();
            candidates.iter_mut().for_each(|candidate| candidate.retarget(context, next_row));
        }
    }

    /// Lets go of the rows that the store has dropped.
    pub fn drop_before(&mut self, first_kept: u64) {
        let (context, candidates) = self.split();
        candidates.iter_mut().for_each(|candidate| candidate.evict_before(first_kept, context));
        let before = self.rows.len();
        self.rows.drop_oldest(first_kept.saturating_sub(self.first_row) as usize);
        self.first_row += (before - self.rows.len()) as u64;
    }

    /// Whether some row has yet to be learned.
    pub fn is_behind(&self) -> bool {
        self.candidates.iter().any(Candidate::is_behind)
    }

    /// Whether no step can improve on the model until the rows change.
    pub fn is_settled(&self) -> bool {
        self.candidates.iter().all(|candidate| candidate.settled)
    }

    /// One iteration of every solver that has work at this pace.
    pub fn step(&mut self, pace: Pace) {
        let (context, candidates) = self.split();
        candidates.par_iter_mut().for_each(|candidate| candidate.step(context, pace));
    }

    /// Steps until every row has been learned, as a daemon does between arrivals.
    pub fn catch_up(&mut self) {
        for _ in 0..self.options.solver.max_iterations {
            if !self.is_behind() {
                break;
            }
            self.step(Pace::Follow);
        }
    }

    /// Steps to a certified optimum, or to the limit on iterations, calling `watch` after each step.
    pub fn fit(&mut self, mut watch: impl FnMut(&Self) + Send) {
        // On one of the pool's own threads, or each pass would be handed over and back.
        rayon::scope(|_| {
            for _ in 0..self.options.solver.max_iterations {
                if self.is_settled() {
                    break;
                }
                self.step(Pace::Finish);
                watch(self);
            }
        });
        let (context, candidates) = self.split();
        candidates.iter_mut().filter(|candidate| !candidate.settled).for_each(|candidate| candidate.give_up(context));
    }

    /// Starts a record of every iteration. It costs a pass for each, which FEV does not count.
    pub fn start_trace(&mut self) {
        self.candidates[0].heads.iter_mut().for_each(|head| head.trace = Some(Vec::new()));
    }

    /// The record of each head.
    pub fn traces(&self) -> impl Iterator<Item = &[TraceRow]> {
        self.candidates[0].heads.iter().filter_map(|head| head.trace.as_deref())
    }
}
