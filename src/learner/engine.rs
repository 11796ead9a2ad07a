//! A learner's parts, and how a row goes through them.
//!
//! A stream's row is scored, learned at once by the [`Follower`], and kept pending. The [`Optimiser`] takes the pending
//! rows when they are enough to pay for its step, and its solution is the follower's next start.

use std::ops::{ControlFlow, Range};
use std::sync::Arc;

use super::admit::intake::Intake;
use super::admit::joining::LabelDues;
use super::calibration::{Calibration, Miss};
use super::copies::Copies;
use super::follower::Follower;
use super::forgetting::Forgetting;
use super::head::TraceRow;
use super::made_rows::MadeRows;
use super::optimiser::{News, Optimiser};
use super::options::Options;
use super::pending::Pending;
use super::schedule::{Pace, Progress};
use super::scoring::{Scoreboard, Scorer};
use crate::model::Task;
use crate::rows::{Dictionary, Freed, PackedRows, Run, runs_without};
use crate::store::Commit;

/// Keeps every row that it is given, and fits a model to all of them.
///
/// [`append`](Self::append) and [`fit`](Self::fit) may take turns without end. Each fit starts from the last,
/// and ends at the optimum of all the rows so far. The work runs on the current [rayon] thread pool.
///
/// [rayon]: https://docs.rs/rayon
pub struct Learner {
    pub(super) options: Options,
    pub(super) task: Task,
    /// Rows that were appended, and that no fit has loaded yet. A daemon's come packed by its store instead.
    pub(super) intake: Intake,
    /// When the labels of those were known, if they were joined by their ids.
    pub(super) label_dues: LabelDues,
    /// `None` where rows are trained on as they were sent.
    pub(super) made_rows: Option<MadeRows>,
    /// Of the rows that have been taken. They are the store's numbers, but for the rows that are left out.
    pub(super) row_numbers: Range<u64>,
    pub(super) forgetting: Forgetting,
    pub(super) features: Copies<Dictionary>,
    pub(super) label_texts: Arc<Dictionary>,
    pub(super) pending: Pending,
    pub(super) follower: Follower,
    /// `None` while a daemon has it on loan.
    pub(super) optimiser: Option<Box<Optimiser>>,
    pub(super) board: Scoreboard,
    /// Whether it follows a live stream, which must not wait for forests.
    pub(super) is_serving: bool,
    pub(super) has_explained: bool,
    /// Of the rows that were last learned, if there are intervals, until the forests have been told.
    pub(super) latest_misses: Vec<Miss>,
}

impl std::fmt::Debug for Learner {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Learner").field("options", &self.options).finish_non_exhaustive()
    }
}

pub(super) const NOT_ON_LOAN: &str = "only a daemon lends the optimiser, and waits for it before it asks again";

impl Learner {
    /// A learner for the rows that a store has left, which `forgetting` numbers.
    pub(crate) fn for_store(options: Options, task: Task, forgetting: Forgetting) -> Self {
        let first_row = forgetting.first_row();
        let optimiser = Optimiser { left_out: forgetting.left_out(), ..Optimiser::new(&options, task, first_row) };
        Self {
            intake: Intake::new(&options, usize::MAX),
            label_dues: LabelDues::default(),
            made_rows: MadeRows::new(&options, task, first_row, forgetting.done),
            row_numbers: first_row..first_row,
            forgetting,
            features: Copies::default(),
            label_texts: Arc::default(),
            pending: Pending::default(),
            follower: Follower::new(optimiser.solution(), options.constraint),
            optimiser: Some(Box::new(optimiser)),
            board: Scoreboard { calibration: options.interval.map(Calibration::new), ..Scoreboard::default() },
            is_serving: true,
            has_explained: false,
            latest_misses: Vec::new(),
            options: Options { task: Some(task), ..options },
            task,
        }
    }

    /// Starts over on the same rows, if the task is another.
    pub(super) fn set_task(&mut self, task: Task) {
        if task == self.task {
            return;
        }
        self.task = task;
        self.options.task = Some(task);
        if let Some(maker) = self.made_rows.as_mut().and_then(|made| made.maker.as_mut()) {
            maker.labels = self.options.labels(task);
        }
        self.optimise(|optimiser| optimiser.change_task(task));
    }

    pub(crate) fn row_numbers(&self) -> Range<u64> {
        self.row_numbers.clone()
    }

    pub(super) fn row_count(&self) -> usize {
        (self.row_numbers.end - self.row_numbers.start) as usize
    }

    pub(super) fn dimension(&self) -> usize {
        self.features.current().len() + 1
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
        self.forgetting.doom(&commit.corrected);
        let Some(made) = &mut self.made_rows else { return self.take(commit, validates) };
        made.enqueue(commit);
        while !self.options.walks() && self.has_backlog() {
            self.walk_one_stretch(validates);
        }
    }

    /// Takes rows that are fit to be trained on.
    pub(super) fn take(&mut self, commit: Commit, validates: bool) {
        self.extend_vocabulary(&commit.vocabulary);
        if !validates {
            return self.hand_over(commit.runs);
        }
        let old_runs = self.add_pending(commit.runs);
        let rows = std::mem::take(&mut self.pending.rows);
        let has_intervals = self.board.calibration.is_some();
        let mut misses = Vec::new();
        self.score(&rows, old_runs, |miss| misses.extend(has_intervals.then_some(miss)));
        self.pending.rows = rows;
        self.calibrate(misses);
        self.note_known_labels(old_runs);
    }

    pub(super) fn extend_vocabulary(&mut self, mut encoded: &[u8]) {
        // Where nothing else runs, the optimiser lets go meanwhile, so that one copy of the features will do.
        let mut sharer = self.optimiser.as_mut().filter(|_| !self.is_serving);
        if let Some(optimiser) = &mut sharer {
            optimiser.data.features = Arc::default();
        }
        while !encoded.is_empty() {
            let place_feature = |column, feature| {
                self.features.edit(0, |spare, _, now| spare.catch_up_with(now)).place(column, feature)
            };
            Dictionary::decode(&mut encoded, place_feature).expect("commits extend the features in order");
            let place_label = |index, text| Arc::make_mut(&mut self.label_texts).place(index, text);
            Dictionary::decode(&mut encoded, place_label).expect("commits extend the labels in order");
        }
        if let Some(optimiser) = sharer {
            optimiser.data.features = self.features.current().clone();
        }
        self.follower.grow(self.dimension());
        self.follower.trust_forests_if_blank(&self.options, self.features.current());
    }

    /// Returns how many runs were pending before.
    pub(super) fn add_pending(&mut self, runs: Vec<Run>) -> usize {
        self.row_numbers.end += runs.iter().map(Run::len).sum::<usize>() as u64;
        self.pending.add(runs, &self.follower.solution.cleaning)
    }

    /// Gives the optimiser rows that are no stream.
    fn hand_over(&mut self, runs: Vec<Run>) {
        self.row_numbers.end += runs.iter().map(Run::len).sum::<usize>() as u64;
        self.follower.pass_over();
        let mut news = self.take_news(Pace::Follow);
        news.runs.extend(runs);
        news.is_stream = false;
        self.optimiser.as_mut().expect(NOT_ON_LOAN).take(news);
        self.measure_memory();
    }

    /// Scores the rows of all runs but the oldest `old_runs` with the model as it stands.
    pub(super) fn score(&mut self, rows: &PackedRows, old_runs: usize, feedback: impl FnMut(Miss)) {
        let scorer = Scorer {
            options: &self.options,
            task: self.task,
            features: self.features.current(),
            label_texts: &self.label_texts,
            solution: &self.follower.solution,
            naive_forecasts: self.made_rows.as_ref().map_or(&[], |made| &made.naive_forecasts),
        };
        scorer.validate(rows, old_runs, &mut self.board, feedback);
    }

    /// Lets the naive forecast know the labels of all pending runs but the oldest `old_runs`.
    pub(super) fn note_known_labels(&mut self, old_runs: usize) {
        if self.task != Task::Regression || self.options.table.auto {
            return;
        }
        for (_, row) in self.pending.rows.runs_from(old_runs).flat_map(Run::iter) {
            if let Some((time, label)) = row.time().zip(row.label().number()) {
                self.board.known_labels.add(time, label);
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

    /// Lets go of the rows that the store has dropped, and of the features that it has `freed` with them.
    pub(crate) fn drop_before(&mut self, first_kept: u64, freed: Option<Freed>) {
        self.forgetting.drop_before(first_kept);
        let first_kept = self.forgetting.first_row();
        self.row_numbers.start = first_kept.clamp(self.row_numbers.start, self.row_numbers.end);
        self.pending.has_dropped = true;
        let freed = match &mut self.made_rows {
            Some(made) => made.drop_before(first_kept, freed),
            None => freed,
        };
        self.free(freed);
    }

    pub(super) fn free(&mut self, freed: Option<Freed>) {
        if let Some(Freed { columns, features }) = freed {
            self.features = Copies::new(features);
            self.forget(columns);
        }
    }

    /// Clears what was learned of columns that have lost their features.
    pub(super) fn forget(&mut self, columns: Vec<u32>) {
        self.follower.forget(&columns, self.options.constraint);
        self.pending.forget(columns, &self.follower.solution.cleaning);
    }

    pub(crate) fn progress(&self) -> Progress {
        if !self.follower.is_whole() || self.pending.has_unfollowed_rows() || self.has_backlog() {
            return Progress::Behind;
        }
        match self.optimiser.as_ref().map(|optimiser| optimiser.progress()) {
            None | Some(Progress::Behind) => Progress::Followed,
            _ if self.pending.pays_for_a_step(self.dimension()) => Progress::Followed,
            _ if self.has_rows_to_leave_out() && self.forgetting.is_urgent() => Progress::Followed,
            Some(progress) if self.pending.is_empty() && !self.has_rows_to_leave_out() => progress,
            _ => Progress::CaughtUp,
        }
    }

    /// Has the follower learn the pending rows that it has not seen, unless they are a backlog.
    pub(super) fn follow(&mut self) {
        if self.pending.is_backlog(self.dimension()) {
            self.follower.pass_over();
        }
        if self.pending.has_unfollowed_rows() && self.follower.is_whole() {
            self.follower.learn(self.pending.take_unfollowed_rows(), &self.options, self.features.current());
        }
    }

    /// Learns every row that is not in the backlog, as a daemon does between arrivals.
    pub(crate) fn catch_up(&mut self) {
        if !self.pending.pays_for_a_step(self.dimension()) {
            self.follow();
            if self.follower.is_whole() {
                return;
            }
        }
        self.optimise(Optimiser::catch_up);
    }

    /// Empties the pending rows into what the optimiser must hear before work at this `pace`.
    pub(super) fn take_news(&mut self, pace: Pace) -> News {
        if self.pending.has_unfollowed_rows() {
            self.follower.pass_over();
        }
        let Pending { rows, has_dropped, freed, .. } = std::mem::take(&mut self.pending);
        let first_pending = self.row_numbers.end - rows.len() as u64;
        let is_due = pace == Pace::Certify || has_dropped || self.forgetting.is_urgent();
        let mut gone = if is_due && self.has_rows_to_leave_out() { self.renumber() } else { Vec::new() };
        let runs = runs_without(rows.runs_from(0).cloned(), first_pending, &gone);
        gone.retain(|&number| number < first_pending);
        News {
            gone,
            left_out: self.forgetting.left_out(),
            runs,
            is_stream: true,
            features: self.features.current().clone(),
            label_texts: self.label_texts.clone(),
            first_kept: has_dropped.then(|| self.forgetting.first_row()),
            freed,
        }
    }

    pub(super) fn optimiser(&self) -> &Optimiser {
        self.optimiser.as_ref().expect(NOT_ON_LOAN)
    }

    /// Lets the optimiser `work` on all the rows, on this thread's pool, and takes its solution.
    pub(super) fn optimise<T>(&mut self, work: impl FnOnce(&mut Optimiser) -> T) -> T {
        let news = self.take_news(Pace::Certify);
        let optimiser = self.optimiser.as_mut().expect(NOT_ON_LOAN);
        optimiser.take(news);
        let outcome = work(optimiser);
        self.follower = Follower::new(optimiser.solution(), self.options.constraint);
        self.measure_memory();
        self.sweep_made_features();
        outcome
    }

    /// Steps to a certified optimum, or to the limit on iterations, unless `watch` breaks off after a step.
    pub(crate) fn solve(&mut self, watch: impl FnMut(&Optimiser) -> ControlFlow<()> + Send) {
        // On one of the pool's own threads, or each pass would be handed over and back.
        rayon::scope(|_| self.optimise(|optimiser| optimiser.solve(watch)));
    }

    /// Starts a record of every iteration. It costs a pass for each, which FEV does not count.
    pub(crate) fn start_trace(&mut self) {
        self.optimise(|optimiser| {
            for head in &mut optimiser.candidates[0].heads {
                head.trace = Some(Vec::new());
            }
        });
    }

    /// The record of each head.
    pub(crate) fn traces(&self) -> impl Iterator<Item = &[TraceRow]> {
        self.optimiser().candidates[0].heads.iter().filter_map(|head| head.trace.as_deref())
    }
}
