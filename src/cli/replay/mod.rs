//! `ansps replay`.

mod curve;

use std::path::PathBuf;
use std::time::Instant;

use anyhow::Result;
use serde_json::json;

use super::input::{InputArgs, check_outputs};
use super::model_args::ModelArgs;
use super::output::{self, Progress, grouped, say, write_file};
use super::values;
use crate::learner::Learner;

/// The curve has at most about this many points.
const POINTS: usize = 20_000;

/// Backtest in row order: score each block with the model so far, then learn it
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  ansps replay history.parquet --window auto
  ansps replay history/ --window 30d --curve curve.csv --plot curve.svg")]
pub struct Args {
    #[command(flatten)]
    input: InputArgs,
    /// Rows scored before any of them is learned
    #[arg(long, value_name = "ROWS", default_value = "100", value_parser = values::count)]
    block: usize,
    /// Write the learning curve as CSV
    #[arg(long, value_name = "FILE")]
    curve: Option<PathBuf>,
    /// Draw the learning curve as SVG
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
    check_outputs(&inputs.files, args.model.iter().chain(&args.curve).chain(&args.plot))?;
    args.options.start_threads()?;

    let started = Instant::now();
    let mut learner = Learner::in_blocks(options.clone(), args.block);
    let rejected = inputs.append_to(&mut learner, &options.table)?;
    let progress = Progress::new("replaying");
    let draws_curve = args.curve.is_some() || args.plot.is_some();
    let mut curve = Vec::new();
    learner.replay(|learner, done, blocks| {
        if draws_curve && (done % blocks.div_ceil(POINTS) == 0 || done == blocks) {
            curve.push(learner.validation());
        }
        progress.set(done as f64 / blocks as f64, || format!("{} rows", grouped(learner.row_numbers().end)));
    })?;
    drop(progress);
    let seconds = started.elapsed().as_secs_f64();

    if let Some(path) = &args.curve {
        write_file(path, curve::csv(&curve).as_bytes())?;
    }
    if let Some(path) = &args.plot {
        write_file(path, curve::svg(&curve)?.as_bytes())?;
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
        let rest = [
            ("recent", json!(info.validation.recent)),
            ("rejected_rows", json!(rejected)),
            ("fev", json!(info.fev)),
            ("candidates", json!(candidates)),
            ("seconds", json!(seconds)),
        ];
        result.extend(rest.map(|(key, value)| (key.to_owned(), value)));
        return say!("{}", json!(result));
    }
    say!(
        "replayed   {} rows in blocks of {}, {} rejected, {seconds:.2} s",
        grouped(info.validation.overall.rows),
        grouped(args.block),
        grouped(rejected)
    )?;
    say!("overall    {}", output::scores(&info.validation.overall))?;
    say!("recent     {}", output::scores(&info.validation.recent))?;
    candidates.iter().try_for_each(|candidate| {
        say!("window     {:<18} {:>3.0}% of the model", candidate.name, 100.0 * candidate.share)
    })
}
