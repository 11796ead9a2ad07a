//! A [`Learner`] over rows in memory: the public API, which `train` and `replay` drive too.

use std::ops::ControlFlow;

use super::admit::joining::JoinCounts;
use super::admit::label_validator::LabelValidator;
use super::engine::Learner;
use super::fit::optimiser::Optimiser;
use super::online::forgetting::Forgetting;
use super::options::Options;
use crate::error::Error;
use crate::format::{Purpose, Rows, SeenOrder};
use crate::model::{Model, RowScores};
use crate::rows::{Batch, Cause, Label, Rejection};
use crate::solver::Status;
use crate::spelling::option;
use crate::store::Commit;
use crate::warnings::Warnings;

/// In a stream the solver steps once the rows have grown by this part, or by this many. Sooner would predict a little
/// better, and cost more for each row.
const STEP_PART: usize = 20;
const MOST_FOLLOWED_ROWS: usize = 100;
const NO_INTERVAL: &str = "no interval";

/// How a fit stands.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Fit {
    /// Whether the gap is within the tolerance, or why not.
    pub status: Status,
    /// The rows in the working sample. When a fit is over, these are all the rows in the window.
    pub rows: usize,
    /// The penalty plus the mean loss, once it has been measured on all the rows.
    pub objective: Option<f64>,
    /// No weights give a lower objective than this.
    pub lower_bound: Option<f64>,
    /// `(objective - lower_bound) / objective`: the most that any other weights could gain.
    pub gap: Option<f64>,
    /// Whether the model is the blend of an automatic window. The other fields are then of its candidate on
    /// all rows, and prove nothing of the blend.
    pub is_of_candidate: bool,
    /// The solver's iterations, over all fits so far.
    pub iterations: u64,
}

impl Learner {
    /// A learner with no rows.
    pub fn new(mut options: Options) -> Self {
        // The options may be a clone of another learner's.
        options.table.warnings = Warnings::default();
        options.table.date_order = SeenOrder::default();
        let task = LabelValidator::new(&options).task_so_far();
        Self::for_store(options, task, Forgetting::default())
    }

    /// Adds rows for the next [`fit`](Self::fit), and returns how many. A table's rows with a null label are
    /// left out.
    ///
    /// If any other row cannot be taken, the error names the first, and none is added.
    pub fn append(&mut self, rows: &Rows<'_>) -> Result<usize, Error> {
        let before = self.intake.save();
        let mut added = 0;
        let outcome = rows.read(&self.stream.options.table, Purpose::Learn, |batch| {
            added += batch.len();
            match self.intake.add(batch).into_iter().find(|bad| bad.fault.cause != Cause::NullLabel) {
                Some(bad) => Err(Error::BadRow { row: bad.place, cause: bad.fault.message }),
                None => Ok(()),
            }
        });
        if outcome.is_err() {
            self.intake.roll_back(before);
        }
        outcome.map(|()| added)
    }

    /// Trains until the model is proven to be within the tolerance of the optimum of all rows so far, or until
    /// the limit on iterations.
    pub fn fit(&mut self) -> Result<Fit, Error> {
        self.fit_with(|_| ControlFlow::Continue(()))
    }

    /// As [`fit`](Self::fit), but shows `watch` each iteration. If that breaks off, a later fit goes on from there.
    pub fn fit_with(&mut self, mut watch: impl FnMut(Fit) -> ControlFlow<()> + Send) -> Result<Fit, Error> {
        self.load_appended()?;
        let running = |optimiser: &Optimiser| Fit { status: Status::Running, ..fit_of(optimiser) };
        let pass = self.prequential_pass(|optimiser| watch(running(optimiser)));
        self.intake.check_memory()?;
        if pass.is_break() {
            return Ok(running(&self.optimiser));
        }
        self.solve(|optimiser| watch(fit_of(optimiser)));
        let model = self.model();
        let warnings = &self.stream.options.table.warnings;
        if self.stream.options.interval.is_some() && model.band.is_none() {
            warnings.add(NO_INTERVAL, "", format_args!("there are too few rows for {} yet", option("interval")));
        } else {
            warnings.withdraw(NO_INTERVAL, "");
        }
        if !model.is_finite() {
            let auto = option("l2").set_to("auto");
            return Err(Error::Unlearnable(format!(
                "the weights overflowed; rescale the features or labels, or use {auto}"
            )));
        }
        Ok(fit_of(&self.optimiser))
    }

    /// Learns the rows that were appended at once, at a cost that follows their size, and proves nothing. Each is
    /// scored first, as in a daemon. It suits a stream that is predicted a row at a time with [`scores`](Self::scores).
    pub fn update(&mut self) -> Result<(), Error> {
        self.follow_task();
        for block in self.intake.take_blocks() {
            self.score_and_load(block);
        }
        while self.stream.has_backlog() {
            self.learn_mini_batch();
        }
        self.stream.follow();
        let is_step_due =
            self.stream.pending.rows.len() > (self.stream.row_count() / STEP_PART).min(MOST_FOLLOWED_ROWS);
        if is_step_due || !self.stream.follower.is_whole() {
            self.catch_up();
        }
        self.intake.check_memory()
    }

    /// As [`Model::scores`] of [`model`](Self::model), with no warnings, and at no cost beyond the rows'.
    pub fn scores(&self, rows: &Rows<'_>) -> Result<RowScores, Error> {
        let model = self.stream.bare_model(0);
        model.scores_under(rows, &model.inform(self.stream.options.table.clone()), false)
    }

    /// As [`Model::classes`] of [`model`](Self::model).
    pub fn classes(&self) -> Vec<Label> {
        self.stream.classes()
    }

    /// The relative duality gap of [`model`](Self::model) on all the rows. `None` before a fit, and once more
    /// rows have been appended. Also `None` under an automatic window, where [`Fit::gap`] is one candidate's.
    pub fn gap(&self) -> Option<f64> {
        let fit = fit_of(&self.optimiser);
        fit.gap.filter(|_| self.intake.is_empty() && self.stream.pending.is_empty() && !fit.is_of_candidate)
    }

    /// The model as the last fit left it.
    pub fn model(&self) -> Model {
        self.stream.versioned_model(1)
    }

    /// What is doubtful about the rows so far, such as a column that has vanished. Each is also logged, once.
    pub fn warnings(&self) -> Vec<String> {
        self.stream.options.table.warnings.messages()
    }

    /// Adds the good rows of a batch, and returns all its rejections in order.
    pub(crate) fn append_batch(&mut self, batch: Batch) -> Vec<Rejection> {
        self.intake.add(batch)
    }

    /// Adds a whole input whose rows have ids. Returns the rejections of each batch too.
    pub(crate) fn append_joined(&mut self, batches: Vec<Batch>) -> (JoinCounts, Vec<Vec<Rejection>>) {
        self.intake.add_joined(batches, &self.stream.options)
    }

    pub(crate) fn load_appended(&mut self) -> Result<(), Error> {
        if let Some(features) = self.intake.take_first_features() {
            self.stream.pipeline.start_with(features);
        }
        for block in self.take_appended()? {
            // Rows that come after a fit show how well each window predicts.
            if self.optimiser.is_blend() && self.stream.row_count() > 0 {
                self.score_and_load(block);
            } else {
                self.load(block);
            }
        }
        Ok(())
    }

    pub(super) fn take_appended(&mut self) -> Result<Vec<Commit>, Error> {
        self.intake.check_learnable(&self.stream.options).map_err(Error::Unlearnable)?;
        self.intake.warn_of_oddities(&self.stream.options);
        self.follow_task();
        Ok(self.intake.take_blocks())
    }

    /// Starts over on the same rows, if their labels now ask for another task.
    fn follow_task(&mut self) {
        let task = self.intake.task();
        if task == self.stream.task {
            return;
        }
        self.stream.task = task;
        self.stream.options.task = Some(task);
        if let Some(transformer) = self.stream.pipeline.transformer_mut() {
            transformer.labels = self.stream.options.labels(task);
        }
        self.optimise(|optimiser| optimiser.change_task(task));
    }
}

fn fit_of(optimiser: &Optimiser) -> Fit {
    let first = &optimiser.candidates[0];
    let optimality = first.optimality();
    Fit {
        status: optimiser.status(),
        rows: first.size().working,
        objective: optimality.map(|known| known.objective),
        lower_bound: optimality.and_then(|known| known.lower_bound),
        gap: optimality.and_then(|known| known.gap),
        is_of_candidate: optimiser.is_blend(),
        iterations: first.last_iteration().number,
    }
}
