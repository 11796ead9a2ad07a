//! A backtest's options, and all that it finds.

use std::ops::ControlFlow;
use std::time::Instant;

use arrow_array::RecordBatch;
use serde_json::json;

use super::predictions::Predictions;
use crate::cli::input::Appended;
use crate::cli::keys::Takes::One;
use crate::cli::keys::keys;
use crate::cli::{plot, values};
use crate::error::Error;
use crate::learner::{Backtest, Block, Charts, Learner, Options, importances};
use crate::model::Validation;

/// The curve has at most about this many points.
const POINTS: usize = 20_000;

/// What the user has said of a backtest.
pub struct GivenBacktest(pub Backtest);

impl Default for GivenBacktest {
    fn default() -> Self {
        Self(Backtest { block: Block::Rows(100), skip: 0, label_delay: None, keeps_predictions: true })
    }
}

keys! {
    GivenBacktest, |given, text|
    "Backtest" {
        /// The rows that are scored before any of them is learned: a number in row order, or a duration such as 1d [default: 100]
        block: One("ROWS|DURATION") => given.0.block = text.parse()?,
        /// Learn the first rows without scoring them [default: 0]
        skip: One("ROWS") => given.0.skip = values::whole(text)?,
        /// Learn a row only this long after its time
        label_delay: One("DURATION") => given.0.label_delay = Some(values::duration(text)?),
    }
}

/// What a [`Replay`](super::Replay) has found.
pub struct Replayed {
    pub(super) learner: Learner,
    pub(super) options: Options,
    pub(super) appended: Appended,
    pub(super) charts: Charts,
    pub(super) curve: Vec<Validation>,
    pub(super) seconds: f64,
    predictions: Predictions,
}

impl Replayed {
    /// After each block, `watch` is told the share that is done.
    pub(super) fn run(
        mut learner: Learner,
        options: Options,
        backtest: Backtest,
        appended: Appended,
        draws_curve: bool,
        mut watch: impl FnMut(&Learner, f64) -> ControlFlow<()> + Send,
    ) -> Result<Self, Error> {
        let started = Instant::now();
        let mut curve = Vec::new();
        let scored = backtest.run(&mut learner, |learner, done, blocks| {
            if draws_curve && (done % blocks.div_ceil(POINTS) == 0 || done == blocks) {
                curve.push(learner.stream.validation());
            }
            watch(learner, done as f64 / blocks as f64)
        })?;
        let seconds = started.elapsed().as_secs_f64();
        let columns = importances(&learner.optimiser, &learner.model());
        let charts = Charts::new(&learner.stream.evaluator.trail, columns, &options);
        let predictions = Predictions::new(scored, options.interval.is_some());
        Ok(Self { learner, options, appended, charts, curve, seconds, predictions })
    }

    /// The JSON object that `ansps replay --json` prints.
    pub fn figures(&self) -> String {
        let info = self.learner.model().info;
        let mut result = json!(info.validation.overall).as_object().cloned().unwrap_or_default();
        result.retain(|_, figure| !figure.is_null());
        result.extend(self.charts.naive_error.map(|error| ("naive_mean_absolute_error".to_owned(), json!(error))));
        let rest = [
            ("recent", json!(info.validation.recent)),
            ("columns", json!(self.charts.columns)),
            ("rejected_rows", json!(self.appended.rejected)),
            ("fev", json!(info.fev)),
            ("candidates", json!(self.learner.stream.report().candidates)),
            ("seconds", json!(self.seconds)),
        ];
        result.extend(rest.map(|(key, value)| (key.to_owned(), value)));
        self.appended.add_to(result.into()).to_string()
    }

    /// What `--predictions` writes.
    pub fn predictions_csv(&self) -> String {
        self.predictions.csv()
    }

    /// The same as a table. Labels and classes are whole numbers, numbers, booleans or text, whichever holds them all.
    pub fn predictions(&self) -> RecordBatch {
        self.predictions.table()
    }

    /// What `--plot` writes.
    pub fn svg(&self) -> Result<String, Error> {
        let drawn = plot::svg(&self.charts, &self.curve, self.learner.stream.validation().overall.coverage);
        drawn.map_err(|error| Error::Export { format: "SVG", reason: format!("{error:#}") })
    }

    /// As [`Learner::warnings`].
    pub fn warnings(&self) -> Vec<String> {
        let mut warnings = self.options.table.warnings.messages();
        warnings.extend(self.learner.warnings());
        warnings
    }
}
