//! `ansps replay`.

mod curve;
mod outcome;
mod predictions;
mod tables;

use std::ops::ControlFlow;
use std::path::PathBuf;
use std::time::Instant;

use anyhow::Result;
use serde_json::json;

use self::outcome::GivenBacktest;
pub use self::outcome::Replayed;
pub use self::tables::Replay;
use super::flags::Flags;
use super::input::{InputArgs, check_outputs};
use super::model_args::ModelArgs;
use super::output::{self, Progress, grouped, printable, say, write_file};
use crate::learner::{Backtest, Block, Importance, Learner};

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
    #[command(flatten)]
    backtest: Flags<GivenBacktest>,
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
    let Flags(GivenBacktest(given)) = args.backtest;
    let backtest = Backtest { keeps_predictions: args.predictions.is_some(), ..given };
    let mut learner = Learner::for_backtest(options.clone(), backtest);
    let appended = inputs.append_to(&mut learner, &options.table)?;

    let progress = Progress::new("replaying");
    let draws_curve = args.curve.is_some() || args.plot.is_some();
    let mut replayed = Replayed::run(learner, options, backtest, appended, draws_curve, |learner, share| {
        progress.set(share, || format!("{} rows", grouped(learner.stream.row_numbers.end)));
        ControlFlow::Continue(())
    })?;
    drop(progress);
    replayed.seconds = started.elapsed().as_secs_f64();

    if let Some(path) = &args.predictions {
        write_file(path, replayed.predictions_csv().as_bytes())?;
    }
    if let Some(path) = &args.curve {
        write_file(path, curve::csv(&replayed.curve).as_bytes())?;
    }
    if let Some(path) = &args.plot {
        write_file(path, replayed.svg()?.as_bytes())?;
    }
    if let Some(path) = &args.model {
        replayed.learner.fit()?;
        write_file(path, &replayed.learner.model().to_bytes())?;
    }
    if args.json {
        return say!("{}", replayed.figures());
    }
    summarise(&replayed, backtest.block)
}

fn summarise(Replayed { learner, options, appended, charts, seconds, .. }: &Replayed, block: Block) -> Result<()> {
    let info = learner.model().info;
    let candidates = learner.stream.report().candidates;
    appended.say_joins()?;
    say!(
        "replayed   {} rows in blocks of {}, {} rejected, {seconds:.2} s",
        grouped(info.validation.overall.rows),
        if let Block::Rows(rows) = block { grouped(rows) } else { block.to_string() },
        grouped(appended.rejected)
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
