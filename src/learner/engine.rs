//! A [`Learner`] joins its parts on one thread. A daemon takes it apart, and runs the optimiser on other threads.

use std::ops::ControlFlow;

use super::admit::intake::Intake;
use super::fit::head::TraceRow;
use super::fit::optimiser::Optimiser;
use super::online::follower::Follower;
use super::online::forgetting::{Change, Forgetting};
use super::online::stream::Stream;
use super::options::Options;
use super::schedule::Pace;
use crate::features::Growing;
use crate::model::Task;
use crate::rows::Run;
use crate::store::Commit;

/// A prequential pass ends with new forests if the last have not seen more than this part of the rows.
const UNSEEN_PART: usize = 100;
/// A smaller table cannot spare its first rows for judging its labels.
const ROWS_TO_SPARE: usize = 60;

/// Keeps every row that it is given, and fits a model to all of them.
///
/// [`append`](Self::append) and [`fit`](Self::fit) may take turns without end. Each fit starts from the last,
/// and ends at the optimum of all the rows so far. The work runs on the current [rayon] thread pool.
///
/// [rayon]: https://docs.rs/rayon
pub struct Learner {
    /// Rows that were appended, and that no fit has loaded yet. A daemon's come packed by its store instead.
    pub(crate) intake: Intake,
    pub(crate) stream: Stream,
    pub(crate) optimiser: Optimiser,
}

impl std::fmt::Debug for Learner {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Learner").field("options", &self.stream.options).finish_non_exhaustive()
    }
}

impl Learner {
    /// A learner for the rows that a store has left, which `forgetting` numbers.
    pub(crate) fn for_store(options: Options, task: Task, forgetting: Forgetting) -> Self {
        let intake = Intake::new(&options, usize::MAX);
        let optimiser = Optimiser::new(options.clone(), task, forgetting.first_row(), forgetting.left_out());
        Self { stream: Stream::new(&options, &optimiser, forgetting, intake.memory.gauge.clone()), intake, optimiser }
    }

    /// Does `work` that may bring new features. The optimiser lets go of them meanwhile, so that one copy will do.
    pub(super) fn extend<T>(&mut self, work: impl FnOnce(&mut Stream) -> T) -> T {
        self.optimiser.data.features = Default::default();
        let outcome = work(&mut self.stream);
        self.optimiser.data.features = self.stream.pipeline.features().clone();
        self.optimiser.data.roles = self.stream.pipeline.roles().clone();
        outcome
    }

    /// Takes new rows from a stream, each scored before it is learned.
    pub(crate) fn score_and_load(&mut self, commit: Commit) {
        self.extend(|stream| stream.apply(Change::Rows(commit)));
    }

    /// Takes rows without scoring them, unless they must wait for a prequential pass.
    pub(crate) fn load(&mut self, commit: Commit) {
        self.extend(|stream| stream.push(commit));
        while let Some(batch) = self.extend(|stream| stream.pipeline.next_ready()) {
            self.hand_over(batch.runs);
        }
    }

    /// Gives the optimiser rows that have come out of the pipeline, and are no stream.
    pub(super) fn hand_over(&mut self, runs: Vec<Run>) {
        self.optimiser.take(self.stream.take_news_with(runs));
        self.stream.hear_from(&self.optimiser);
    }

    /// Lets the optimiser `work` on all the rows, and takes its solution.
    pub(super) fn optimise<T>(&mut self, work: impl FnOnce(&mut Optimiser) -> T) -> T {
        self.optimiser.take(self.stream.take_news(Pace::Certify));
        let outcome = work(&mut self.optimiser);
        self.stream.follower = Follower::new(&self.optimiser);
        self.stream.hear_from(&self.optimiser);
        outcome
    }

    /// Learns every row that is not in the backlog, as a daemon does between arrivals.
    pub(crate) fn catch_up(&mut self) {
        if !self.stream.pending.pays_for_a_step(self.stream.dimension()) {
            self.stream.follow();
            if self.stream.follower.is_whole() {
                return;
            }
        }
        self.optimise(Optimiser::catch_up);
    }

    /// Steps to a certified optimum, or to the limit on iterations, unless `watch` breaks off after a step.
    pub(crate) fn solve(&mut self, watch: impl FnMut(&Optimiser) -> ControlFlow<()> + Send) {
        // On one of the pool's own threads, or each pass would be handed over and back.
        rayon::scope(|_| self.optimise(|optimiser| optimiser.solve(watch)));
    }

    /// Makes the next rows of the backlog, scores them, and learns them.
    pub(super) fn learn_mini_batch(&mut self) {
        let batch = self.extend(|stream| stream.pipeline.next_mini_batch(stream.row_count()));
        let residuals = self.stream.score(batch);
        self.catch_up();
        self.stream.tend_forests(&residuals, Growing::Now);
    }

    /// Goes through the whole backlog, unless `watch` breaks off or the memory runs out. That is how forests, blends
    /// and intervals get their out-of-sample evidence from one file.
    pub(super) fn prequential_pass(
        &mut self,
        mut watch: impl FnMut(&Optimiser) -> ControlFlow<()> + Send,
    ) -> ControlFlow<()> {
        let rows = self.stream.row_count() + self.stream.pipeline.backlog_len();
        if let Some(transformer) = self.stream.pipeline.transformer_mut().filter(|_| rows < ROWS_TO_SPARE) {
            transformer.stop_holding_labels();
        }
        // On one of the pool's own threads, or each small step would be handed over and back.
        rayon::scope(|_| {
            while self.stream.has_backlog() {
                self.learn_mini_batch();
                if self.intake.check_memory().is_err() {
                    return ControlFlow::Break(());
                }
                watch(&self.optimiser)?;
            }
            ControlFlow::Continue(())
        })?;
        let transformer = self.stream.pipeline.transformer_mut();
        if let Some(transformer) = transformer.filter(|it| it.has_forests() && it.fresh_rows > rows / UNSEEN_PART) {
            transformer.grow(Growing::Now);
        }
        self.conclude();
        ControlFlow::Continue(())
    }

    /// Says what was left unsaid in case more rows came.
    pub(super) fn conclude(&mut self) {
        if let Some(transformer) = self.stream.pipeline.transformer_mut() {
            transformer.explain_once();
        }
        let data = &mut self.optimiser.data;
        data.cleaner.warn_of_new_series(data.rows.len(), &data.features, &data.options);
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
        self.optimiser.candidates[0].heads.iter().filter_map(|head| head.trace.as_deref())
    }
}
