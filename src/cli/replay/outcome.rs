//! A backtest's options, and all that it finds.

use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use serde_json::json;

use super::predictions;
use crate::cli::input::Appended;
use crate::cli::{plot, values};
use crate::error::Error;
use crate::learner::{Backtest, Block, Charts, Learner, Options, Scored, importances};
use crate::model::Validation;

/// The curve has at most about this many points.
const POINTS: usize = 20_000;

#[derive(clap::Args)]
pub struct BacktestArgs {
    /// The rows that are scored before any of them is learned: a number in row order, or a duration such as 1d
    #[arg(long, value_name = "ROWS|DURATION", default_value = "100")]
    block: Block,
    /// Learn the first rows without scoring them
    #[arg(long, value_name = "ROWS", default_value_t = 0)]
    skip: u64,
    /// Learn a row only this long after its time
    #[arg(long, value_name = "DURATION", value_parser = values::duration)]
    label_delay: Option<Duration>,
}

impl BacktestArgs {
    pub fn backtest(&self, keeps_predictions: bool) -> Backtest {
        Backtest { block: self.block, skip: self.skip, label_delay: self.label_delay, keeps_predictions }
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
    scored: Vec<(u64, Scored)>,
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
        Ok(Self { learner, options, appended, charts, curve, seconds, scored })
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
        predictions::csv(&self.scored, self.options.interval.is_some())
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
