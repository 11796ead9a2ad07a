//! All of a learner but its optimiser, and how a row goes through it.
//!
//! A row comes out of the [`Pipeline`], is scored for the [`Evaluator`], is learned at once by the [`Follower`], and is
//! kept pending. The [`Optimiser`] takes the pending rows as [`News`] when they are enough to pay for its step, and its
//! solution is the follower's next start. Nothing here waits for it, so a daemon can run it on other threads.

use std::ops::Range;
use std::sync::Arc;

use super::follower::Follower;
use super::forgetting::{Change, Forgetting};
use super::pending::Pending;
use crate::features::{Growing, MiniBatch, Pipeline, Rewriter};
use crate::learner::admit::memory::Gauge;
use crate::learner::evaluate::calibration::Residual;
use crate::learner::evaluate::evaluator::{Evaluator, Scorer};
use crate::learner::fit::optimiser::{News, Optimiser};
use crate::learner::options::Options;
use crate::learner::schedule::{Pace, Progress};
use crate::model::Task;
use crate::rows::{Freed, Piece, Run, runs_without};
use crate::store::Commit;

/// Forests are grown on at least this many rows, however small the window.
const LEAST_KEPT_ROWS: usize = 200;
/// What was made of the columns is said once this many rows have shown what they are, or all have.
const ROWS_TO_EXPLAIN: usize = 5000;

pub struct Stream {
    pub options: Options,
    pub task: Task,
    pub pipeline: Pipeline,
    pub evaluator: Evaluator,
    pub follower: Follower,
    pub pending: Pending,
    /// Of the rows that have been taken. They are the store's numbers, but for the rows that are left out.
    pub row_numbers: Range<u64>,
    pub forgetting: Forgetting,
    pub gauge: Arc<Gauge>,
    /// As the optimiser last said. `None` while it is at work.
    optimiser_progress: Option<Progress>,
}

impl Stream {
    /// For a new `optimiser`, and the rows that a store has left, which `forgetting` numbers.
    pub fn new(options: &Options, optimiser: &Optimiser, forgetting: Forgetting, gauge: Arc<Gauge>) -> Self {
        let task = optimiser.data.task;
        let first_row = forgetting.first_row();
        let mut transformer = options.transformer(task);
        if let Some(transformer) = &mut transformer {
            transformer.fitted.lineage = options.lineage(forgetting.done);
        }
        let rewriter = || Rewriter::new(options.table.clone(), options.max_features, transformer, first_row);
        Self {
            pipeline: Pipeline::new(options.table.changes_rows().then(rewriter), options.is_prequential(), first_row),
            evaluator: Evaluator::new(options.interval),
            follower: Follower::new(optimiser),
            pending: Pending::default(),
            row_numbers: first_row..first_row,
            forgetting,
            gauge,
            optimiser_progress: Some(optimiser.progress()),
            options: optimiser.data.options.clone(),
            task,
        }
    }

    pub fn row_count(&self) -> usize {
        (self.row_numbers.end - self.row_numbers.start) as usize
    }

    pub fn dimension(&self) -> usize {
        self.pipeline.features().len() + 1
    }

    pub fn has_backlog(&self) -> bool {
        self.pipeline.backlog_len() > 0
    }

    /// Follows the store. Each new row is scored before it is learned.
    pub fn apply(&mut self, change: Change) {
        match change {
            Change::Rows(commit) => {
                self.push(commit);
                while let Some(batch) = self.pipeline.next_ready() {
                    self.score(batch);
                }
            }
            Change::Dropped { first_kept, freed } => self.drop_before(first_kept, freed),
            Change::Forgotten { numbers, total, freed } => {
                self.forgetting.add_tombstones(&numbers);
                self.forgetting.hear(total);
                let columns = self.pipeline.free_stored(freed);
                self.forget(columns);
            }
        }
    }

    /// Puts stored rows into the pipeline, and takes none out.
    pub fn push(&mut self, commit: Commit) {
        self.forgetting.add_tombstones(&commit.corrected);
        self.pipeline.push(commit);
        self.follower.grow(self.dimension());
    }

    /// Gives the follower the columns of the rows that have just come out of the pipeline.
    pub fn follow_columns(&mut self) {
        self.follower.grow(self.dimension());
        self.follower.trust_base_prediction_if_blank(&self.options, self.pipeline.roles());
    }

    /// Scores rows whose labels are known, and keeps them pending.
    pub fn score(&mut self, batch: MiniBatch) -> Vec<Residual> {
        self.follow_columns();
        let old_runs = self.add_pending(batch.runs);
        let Self { options, task, pipeline, follower, pending, .. } = self;
        let scorer = Scorer { options, task: *task, pipeline, solution: &follower.solution };
        let residuals = self.evaluator.predict(&scorer, &pending.rows, old_runs, &batch.naive_forecasts);
        self.evaluator.reveal(*task, pending.rows.runs_from(old_runs), &residuals);
        residuals
    }

    /// Returns how many runs were pending before.
    pub fn add_pending(&mut self, runs: Vec<Run>) -> usize {
        self.row_numbers.end += runs.iter().map(Run::len).sum::<usize>() as u64;
        self.pending.add(runs, &self.follower.solution.cleaning)
    }

    /// Tells the transformer how the model stands, and how it did on the last rows. Forests are grown if they are due.
    pub fn tend_forests(&mut self, residuals: &[Residual], growing: Growing) {
        let rows_so_far = self.row_count();
        let Some(transformer) = self.pipeline.transformer_mut() else { return };
        let solution = &self.follower.solution;
        let unsolved_rows = (self.row_numbers.end - solution.report.next_row) as usize;
        transformer.explained = solution.cleaning.explained_labels();
        transformer.note_residuals(residuals.iter().filter(|row| row.has_weight).map(|row| row.amount));
        transformer.keep_rows((solution.report.window_rows + unsolved_rows).max(LEAST_KEPT_ROWS));
        transformer.tend(growing);
        if rows_so_far >= ROWS_TO_EXPLAIN {
            transformer.explain_once();
        }
    }

    /// Has the follower learn the pending rows that it has not seen, unless they are too many.
    pub fn follow(&mut self) {
        if self.pending.is_backlog(self.dimension()) {
            self.follower.pass_over();
        }
        if self.pending.has_unfollowed_rows() && self.follower.is_whole() {
            self.follower.learn(self.pending.take_unfollowed_rows(), &self.options, self.pipeline.features());
        }
    }

    /// Does what a daemon can do for new rows without the optimiser. Says whether rows have left the backlog.
    pub fn keep_up(&mut self) -> bool {
        self.follow();
        let rows_so_far = self.row_count();
        // A long backlog waits for the optimiser after each mini-batch, as it does in a fit.
        let is_idle = !matches!(self.optimiser_progress, None | Some(Progress::Behind)) && self.pending.is_empty();
        let is_live = self.follower.is_whole() && self.pipeline.is_at_last_mini_batch(rows_so_far);
        if !(self.has_backlog() && (is_idle || is_live)) {
            return false;
        }
        let batch = self.pipeline.next_mini_batch(rows_so_far);
        let residuals = self.score(batch);
        // Behind a long backlog the rows must wait for their forests, or all would be scored by the first.
        let growing = if self.pipeline.has_long_backlog(rows_so_far) { Growing::Now } else { Growing::Beside };
        self.tend_forests(&residuals, growing);
        let is_through = !self.has_backlog();
        if let Some(transformer) = self.pipeline.transformer_mut().filter(|it| is_through && it.has_forests()) {
            transformer.explain_once();
        }
        self.follow();
        true
    }

    /// Makes the copies that the first new rows would otherwise wait for.
    pub fn make_room(&mut self) {
        self.follower.make_room();
        self.pipeline.make_room();
    }

    /// Lets go of the rows that the store has dropped, and of the features that it has `freed` with them.
    fn drop_before(&mut self, first_kept: u64, freed: Option<Freed>) {
        self.forgetting.drop_before(first_kept);
        let first_kept = self.forgetting.first_row();
        self.row_numbers.start = first_kept.clamp(self.row_numbers.start, self.row_numbers.end);
        self.pending.has_dropped = true;
        let columns = self.pipeline.drop_before(first_kept, freed);
        self.forget(columns);
    }

    /// Clears what was learned of columns that have lost their features.
    pub fn forget(&mut self, columns: Vec<u32>) {
        if !columns.is_empty() {
            self.follower.forget(&columns, self.options.constraint);
            self.pending.forget(columns, &self.follower.solution.cleaning);
        }
    }

    /// Whether it still has rows that are gone, and cannot leave them out.
    pub fn needs_remaking(&self) -> bool {
        self.options.is_prequential() && self.forgetting.has_work()
    }

    fn has_rows_to_leave_out(&self) -> bool {
        self.forgetting.has_work() && !self.needs_remaking()
    }

    pub fn progress(&self) -> Progress {
        if !self.follower.is_whole() || self.pending.has_unfollowed_rows() || self.has_backlog() {
            return Progress::Behind;
        }
        match self.optimiser_progress {
            None | Some(Progress::Behind) => Progress::Followed,
            _ if self.pending.pays_for_a_step(self.dimension()) => Progress::Followed,
            _ if self.has_rows_to_leave_out() && self.forgetting.is_urgent() => Progress::Followed,
            Some(progress) if self.pending.is_empty() && !self.has_rows_to_leave_out() => progress,
            _ => Progress::CaughtUp,
        }
    }

    pub fn awaits_optimiser(&self) -> bool {
        self.optimiser_progress.is_none()
    }

    /// Empties the pending rows into what the optimiser must hear before work at this `pace`.
    pub fn take_news(&mut self, pace: Pace) -> News {
        self.optimiser_progress = None;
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
            features: self.pipeline.features().clone(),
            roles: self.pipeline.roles().clone(),
            label_texts: self.pipeline.label_texts().clone(),
            first_kept: has_dropped.then(|| self.forgetting.first_row()),
            freed,
        }
    }

    /// The same, with rows that are no stream, and so are neither scored nor followed.
    pub fn take_news_with(&mut self, runs: Vec<Run>) -> News {
        self.follow_columns();
        self.row_numbers.end += runs.iter().map(Run::len).sum::<usize>() as u64;
        self.follower.pass_over();
        let mut news = self.take_news(Pace::Follow);
        news.runs.extend(runs);
        News { is_stream: false, ..news }
    }

    /// Gives the rows their numbers without those that have tombstones. Returns the old numbers of those, rising.
    fn renumber(&mut self) -> Vec<u64> {
        let old_start = self.row_numbers.start;
        let gone = self.forgetting.carry_out();
        let dropped = gone.partition_point(|&number| number < old_start) as u64;
        self.row_numbers = old_start - dropped..self.row_numbers.end - gone.len() as u64;
        self.pipeline.renumber(dropped, gone.len() as u64);
        gone
    }

    /// Notes that the optimiser has heard the news, and is done with its work.
    pub fn hear_from(&mut self, optimiser: &Optimiser) {
        let data = &optimiser.data;
        self.optimiser_progress = Some(optimiser.progress());
        self.gauge.show(&data.rows, &self.pipeline);
        if self.forgetting.claim_sweep() {
            let runs = data.rows.runs_from(0).chain(self.pending.rows.runs_from(0)).cloned();
            let columns = self.pipeline.free_unused(Piece::numbered(runs, data.row_numbers().start));
            self.forget(columns);
        }
    }

    /// Goes on from a solution that was found while rows kept coming. If that changes the model, it returns the old
    /// weights, which take a while to free.
    pub fn adopt(&mut self, follower: Follower) -> Option<Follower> {
        // Rows that have been followed must not drop out of the model while the optimiser catches up with them.
        if self.follower.is_whole() && !follower.is_whole() {
            return None;
        }
        let old = std::mem::replace(&mut self.follower, follower);
        self.follower.grow(self.dimension());
        self.follower.forget(&self.pending.freed, self.options.constraint);
        self.pending.rewind();
        Some(old)
    }
}
