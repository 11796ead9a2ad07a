//! `ansps replay`.

mod curve;
mod predictions;

use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::Result;
use serde_json::json;

use super::input::{InputArgs, check_outputs};
use super::model_args::ModelArgs;
use super::output::{self, Progress, grouped, printable, say, write_file};
use super::{plot, values};
use crate::learner::{Backtest, Block, Charts, Importance, Learner};

/// The curve has at most about this many points.
const POINTS: usize = 20_000;
const NAMED_COLUMNS: usize = 5;

/// Backtest: score each block with the model so far, then learn it
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  ansps replay sales.csv --auto --loss squared --label-column sold --horizon 1d --block 1d --plot forecast.svg
  ansps replay history.parquet --window auto
  ansps replay history/ --window 30d --curve curve.csv --plot curve.svg")]
pub struct Args {
    #[command(flatten)]
    input: InputArgs,
    /// The rows that are scored before any of them is learned: a number in row order, or a duration such as 1d
    #[arg(long, value_name = "ROWS|DURATION", default_value = "100")]
    block: Block,
    /// Learn the first rows without scoring them
    #[arg(long, value_name = "ROWS", default_value_t = 0)]
    skip: u64,
    /// Learn a row only this long after its time
    #[arg(long, value_name = "DURATION", value_parser = values::duration)]
    label_delay: Option<Duration>,
    /// Write each scored row's prediction as CSV
    #[arg(long, value_name = "FILE")]
    predictions: Option<PathBuf>,
    /// Write the learning curve as CSV
    #[arg(long, value_name = "FILE")]
    curve: Option<PathBuf>,
    /// Draw as SVG the forecasts and their errors, or for classes the learning curve, and which columns matter
    #[arg(long, value_name = "FILE")]
    plot: Option<PathBuf>,
    /// Certify the last model and write it
    #[arg(long, value_name = "FILE")]
    model: Option<PathBuf>,
    /// Print the result as one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    options: ModelArgs,
}

pub fn run(args: Args) -> Result<()> {
    let options = args.options.options()?;
    let inputs = args.input.list()?;
    check_outputs(&inputs.files, args.model.iter().chain(&args.curve).chain(&args.plot).chain(&args.predictions))?;
    args.options.start_threads()?;

    let started = Instant::now();
    let backtest = Backtest {
        block: args.block,
        skip: args.skip,
        label_delay: args.label_delay,
        keeps_predictions: args.predictions.is_some(),
    };
    let mut learner = Learner::for_backtest(options.clone(), backtest);
    let appended = inputs.append_to(&mut learner, &options.table)?;
    let rejected = appended.rejected;
    let progress = Progress::new("replaying");
    let draws_curve = args.curve.is_some() || args.plot.is_some();
    let mut curve = Vec::new();
    let scored = learner.replay(backtest, |learner, done, blocks| {
        if draws_curve && (done % blocks.div_ceil(POINTS) == 0 || done == blocks) {
            curve.push(learner.validation());
        }
        progress.set(done as f64 / blocks as f64, || format!("{} rows", grouped(learner.row_numbers().end)));
    })?;
    drop(progress);
    let seconds = started.elapsed().as_secs_f64();
    let charts = Charts::new(learner.trail(), learner.importances(), &options);

    if let Some(path) = &args.predictions {
        write_file(path, predictions::csv(&scored, options.interval.is_some()).as_bytes())?;
    }
    if let Some(path) = &args.curve {
        write_file(path, curve::csv(&curve).as_bytes())?;
    }
    if let Some(path) = &args.plot {
        write_file(path, plot::svg(&charts, &curve, learner.validation().overall.coverage)?.as_bytes())?;
    }
    if let Some(path) = &args.model {
        learner.fit()?;
        write_file(path, &learner.model().to_bytes())?;
    }
    let info = learner.model().info;
    let candidates = learner.report().candidates;
    if args.json {
        let mut result = json!(info.validation.overall).as_object().cloned().unwrap_or_default();
        result.retain(|_, figure| !figure.is_null());
        result.extend(charts.naive_error.map(|error| ("naive_mean_absolute_error".to_owned(), json!(error))));
        let rest = [
            ("recent", json!(info.validation.recent)),
            ("columns", json!(charts.columns)),
            ("rejected_rows", json!(rejected)),
            ("fev", json!(info.fev)),
            ("candidates", json!(candidates)),
            ("seconds", json!(seconds)),
        ];
        result.extend(rest.map(|(key, value)| (key.to_owned(), value)));
        return say!("{}", appended.add_to(json!(result)));
    }
    appended.say_joins()?;
    say!(
        "replayed   {} rows in blocks of {}, {} rejected, {seconds:.2} s",
        grouped(info.validation.overall.rows),
        if let Block::Rows(rows) = args.block { grouped(rows) } else { args.block.to_string() },
        grouped(rejected)
    )?;
    say!("overall    {}", output::scores(&info.validation.overall))?;
    say!("recent     {}", output::scores(&info.validation.recent))?;
    if let Some(error) = charts.naive_error.filter(|_| charts.is_over_time) {
        say!("naive      mean absolute error {error:.4} ({})", charts.naive)?;
    }
    let named = |column: &Importance| format!("{} {:.0}%", printable(&column.name), 100.0 * column.share);
    let columns: Vec<_> = charts.columns.iter().take(NAMED_COLUMNS).map(named).collect();
    if options.table.auto && !columns.is_empty() {
        say!("columns    {}", columns.join(", "))?;
    }
    for line in output::candidates(&json!(candidates), 11) {
        say!("{line}")?;
    }
    Ok(())
}
