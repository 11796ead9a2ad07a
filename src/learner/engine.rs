//! A learner's parts, and its steps.

use std::ops::{ControlFlow, Range};

use rayon::prelude::*;

use super::blend::{self, Blend};
use super::calibration::{Calibration, Miss};
use super::candidate::Candidate;
use super::constant;
use super::data::Data;
use super::head::TraceRow;
use super::intake::Intake;
use super::lopsided;
use super::made_rows::MadeRows;
use super::options::Options;
use super::schedule::{Pace, Progress};
use super::scoring::{Scoreboard, Scorer};
use crate::model::Task;
use crate::rows::Run;
use crate::store::Commit;

/// Keeps every row that it is given, and fits a model to all of them.
///
/// [`append`](Self::append) and [`fit`](Self::fit) may take turns without end. Each fit starts from the last,
/// and ends at the optimum of all the rows so far. The work runs on the current [rayon] thread pool.
///
/// [rayon]: https://docs.rs/rayon
pub struct Learner {
    /// Rows that were appended, and that no fit has loaded yet. A daemon's come packed by its store instead.
    pub(super) intake: Intake,
    /// `None` where rows are trained on as they were sent.
    pub(super) made_rows: Option<MadeRows>,
    pub(super) data: Data,
    /// Several under an automatic window, and otherwise one.
    pub(super) candidates: Vec<Candidate>,
    pub(super) blend: Blend,
    pub(super) board: Scoreboard,
    /// Whether it follows a live stream, which must not wait for forests.
    pub(super) is_serving: bool,
    pub(super) has_explained: bool,
    /// Of the rows that were last learned, if there are intervals, until the forests have been told.
    pub(super) latest_misses: Vec<Miss>,
}

impl std::fmt::Debug for Learner {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Learner").field("options", &self.data.options).finish_non_exhaustive()
    }
}

fn candidates_for(options: &Options) -> Vec<Candidate> {
    blend::plans(options).into_iter().map(|plan| Candidate::new(plan, options)).collect()
}

impl Learner {
    /// A learner for a store's rows, of which the first has the number `first_row`.
    pub(crate) fn for_store(options: Options, task: Task, first_row: u64) -> Self {
        let candidates = candidates_for(&options);
        Self {
            intake: Intake::new(&options, usize::MAX),
            made_rows: MadeRows::new(&options, task, first_row),
            board: Scoreboard { calibration: options.interval.map(Calibration::new), ..Scoreboard::default() },
            blend: Blend::new(&options),
            data: Data::new(options, task, first_row),
            candidates,
            is_serving: true,
            has_explained: false,
            latest_misses: Vec::new(),
        }
    }

    /// Starts over on the same rows, if the task is another.
    pub(super) fn set_task(&mut self, task: Task) {
        if task == self.data.task {
            return;
        }
        self.data.change_task(task);
        if let Some(maker) = self.made_rows.as_mut().and_then(|made| made.maker.as_mut()) {
            maker.labels = self.data.options.labels(task);
        }
        self.candidates = candidates_for(&self.data.options);
        if self.data.rows.len() > 0 {
            self.count_classes(0, self.row_numbers().start);
            self.hand_out(0, self.data.rows.len());
        }
    }

    pub(crate) fn row_numbers(&self) -> Range<u64> {
        self.data.row_numbers()
    }

    /// Takes new rows from a stream, each scored before it is learned.
    pub(crate) fn score_and_load(&mut self, commit: Commit) {
        self.receive(commit, true);
    }

    /// Takes rows without scoring them, unless the model is made from its own misses.
    pub(crate) fn load(&mut self, commit: Commit) {
        self.receive(commit, false);
    }

    fn receive(&mut self, commit: Commit, validates: bool) {
        let Some(made) = &mut self.made_rows else { return self.take(commit, validates) };
        made.enqueue(commit);
        while !self.data.options.walks() && self.has_backlog() {
            self.walk_one_stretch(validates);
        }
    }

    /// Takes rows that are fit to be trained on.
    pub(super) fn take(&mut self, commit: Commit, validates: bool) {
        let count: usize = commit.runs.iter().map(Run::len).sum();
        if validates && count > 0 {
            // Done ahead of new rows, since a stream that pauses is certified to the end instead.
            self.on_each_candidate(Candidate::certify_if_due);
        }
        self.data.extend_vocabulary(&commit.vocabulary);
        if count == 0 {
            return;
        }
        let first_new_row = self.row_numbers().end;
        let old_runs = self.data.push(commit.runs);
        if validates {
            self.validate(old_runs);
        }
        self.count_classes(old_runs, first_new_row);
        if validates {
            self.note_known_labels(old_runs);
        }
        if self.data.renew_cleaning() {
            self.on_each_candidate(Candidate::reread_rows);
        }
        self.hand_out(old_runs, count);
        self.measure_memory();
    }

    /// Scores the rows of all runs but the oldest `old_runs`, and reweighs the candidates by them.
    fn validate(&mut self, old_runs: usize) {
        let shares = self.blend.shares.clone();
        let naive_forecasts = self.made_rows.as_ref().map_or(&[][..], |made| &made.naive_forecasts);
        let scorer = Scorer { data: &self.data, candidates: &self.candidates, shares: &shares, naive_forecasts };
        let has_intervals = self.board.calibration.is_some();
        let mut misses = Vec::new();
        scorer.validate(&self.data.rows, old_runs, &mut self.board, |losses, miss| {
            self.blend.observe(losses);
            misses.extend(has_intervals.then_some(miss));
        });
        self.blend.reweigh();
        self.calibrate(misses);
    }

    /// Lets the naive forecast know the labels of all runs but the oldest `old_runs`.
    pub(super) fn note_known_labels(&mut self, old_runs: usize) {
        let Data { task, options, rows, targets, .. } = &self.data;
        if *task != Task::Regression || options.table.auto {
            return;
        }
        for (_, row) in rows.runs_from(old_runs).flat_map(Run::iter) {
            if let Some(time) = row.time() {
                self.board.known_labels.add(time, targets[0].sign_and_offset(row).1);
            }
        }
    }

    pub(super) fn calibrate(&mut self, misses: Vec<Miss>) {
        let Some(calibration) = &mut self.board.calibration else { return };
        for miss in &misses {
            calibration.observe(*miss);
        }
        self.latest_misses = misses;
    }

    fn count_classes(&mut self, old_runs: usize, first_new_row: u64) {
        if self.data.count_classes(old_runs) {
            for candidate in &mut self.candidates {
                candidate.retarget(&self.data, first_new_row);
            }
        }
    }

    fn hand_out(&mut self, old_runs: usize, count: usize) {
        self.on_each_candidate(|candidate, data| candidate.append(data, old_runs, count));
    }

    pub(super) fn on_each_candidate(&mut self, work: impl Fn(&mut Candidate, &Data) + Sync) {
        self.candidates.par_iter_mut().for_each(|candidate| work(candidate, &self.data));
    }

    /// Lets go of the rows that the store has dropped.
    pub(crate) fn drop_before(&mut self, first_kept: u64) {
        for candidate in &mut self.candidates {
            candidate.evict_before(first_kept, &self.data);
        }
        self.data.drop_before(first_kept);
        if let Some(made) = &mut self.made_rows {
            made.journal.drop_before(first_kept);
        }
        self.measure_memory();
    }

    fn has_unlearned_rows(&self) -> bool {
        self.candidates.iter().any(Candidate::is_behind)
    }

    pub(crate) fn progress(&self) -> Progress {
        if self.has_unlearned_rows() || self.has_backlog() {
            Progress::Behind
        } else if self.candidates.iter().all(|candidate| candidate.is_settled) {
            Progress::Settled
        } else {
            Progress::CaughtUp
        }
    }

    /// One iteration of every solver that has work at this pace.
    pub(crate) fn step(&mut self, pace: Pace) {
        if self.has_backlog() && !self.has_unlearned_rows() {
            self.walk_one_stretch(true);
        }
        self.on_each_candidate(|candidate, data| candidate.step(data, pace));
        if pace == Pace::Certify && self.progress() == Progress::Settled {
            lopsided::check(&self.data, &self.candidates[0]);
            constant::check(&self.data, &self.candidates[0]);
        }
    }

    /// Steps until every row that is not in the backlog has been learned, as a daemon does between arrivals.
    pub(crate) fn catch_up(&mut self) {
        for _ in 0..self.data.options.solver.max_iterations {
            if !self.has_unlearned_rows() {
                break;
            }
            self.step(Pace::Follow);
        }
    }

    /// Steps to a certified optimum, or to the limit on iterations, unless `watch` breaks off after a step.
    pub(crate) fn solve(&mut self, mut watch: impl FnMut(&Self) -> ControlFlow<()> + Send) {
        // On one of the pool's own threads, or each pass would be handed over and back.
        rayon::scope(|_| {
            for _ in 0..self.data.options.solver.max_iterations {
                if self.progress() == Progress::Settled {
                    return;
                }
                self.step(Pace::Certify);
                if watch(self).is_break() {
                    return;
                }
            }
            for candidate in self.candidates.iter_mut().filter(|candidate| !candidate.is_settled) {
                candidate.give_up(&self.data);
            }
        });
    }

    /// Starts a record of every iteration. It costs a pass for each, which FEV does not count.
    pub(crate) fn start_trace(&mut self) {
        for head in &mut self.candidates[0].heads {
            head.trace = Some(Vec::new());
        }
    }

    /// The record of each head.
    pub(crate) fn traces(&self) -> impl Iterator<Item = &[TraceRow]> {
        self.candidates[0].heads.iter().filter_map(|head| head.trace.as_deref())
    }
}
