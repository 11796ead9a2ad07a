//! `ansps train`.

use std::fmt::Write;
use std::path::PathBuf;
use std::time::Instant;

use anyhow::Result;
use serde_json::json;

use super::Usage;
use super::input::InputArgs;
use super::model_args::ModelArgs;
use super::output::{self, Progress, grouped, printable, say, write_file};
use crate::learner::{Learner, TraceRow};
use crate::model::Model;
use crate::rows::{Feature, quoted};
use crate::solver::Status;

/// Fit a model to all the rows of files or folders, then exit
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  ansps train rows.parquet --model m.ansps
  ansps train events/ --label-column clicked --loss logistic --model m.ansps
  ansps train a9a.svm.gz --preset paper --trace trace.csv --json")]
pub struct Args {
    #[command(flatten)]
    input: InputArgs,
    /// Where to write the model
    #[arg(long, value_name = "FILE")]
    model: Option<PathBuf>,
    /// Write a CSV row for each iteration
    #[arg(long, value_name = "FILE")]
    trace: Option<PathBuf>,
    /// Print the result as one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    options: ModelArgs,
}

pub fn run(args: Args) -> Result<()> {
    let options = args.options.options()?;
    let inputs: Vec<_> = args.input.files()?.iter().filter_map(|path| path.canonicalize().ok()).collect();
    for path in args.model.iter().chain(&args.trace).filter_map(|path| path.canonicalize().ok()) {
        anyhow::ensure!(
            !path.is_file() || !inputs.contains(&path),
            Usage(format!("{} is an input, and would be overwritten", path.display()))
        );
    }
    let bounds = options.bounds.clone();
    args.options.start_threads()?;
    let (started, tolerance) = (Instant::now(), options.solver.tolerance);
    let loaded = args.input.load(&options, args.options.max_features, usize::MAX)?;
    let read_seconds = started.elapsed().as_secs_f64();

    let mut learner = Learner::new(options, loaded.task, 0);
    loaded.blocks.into_iter().for_each(|block| learner.load(block));
    if args.trace.is_some() {
        learner.start_trace();
    }
    let progress = Progress::new("solving");
    learner.fit(|learner| match learner.running_gap() {
        Some(gap) => progress.set((gap.ln() / tolerance.ln()).clamp(0.0, 1.0), || format!("gap {gap:.1e}")),
        None => progress.set(0.0, || format!("{} rows in the sample", grouped(learner.report().working_rows))),
    });
    drop(progress);
    let solve_seconds = started.elapsed().as_secs_f64() - read_seconds;
    let model = learner.model(1);
    anyhow::ensure!(model.is_finite(), "the weights overflowed; rescale the features or labels, or use --l2 auto");

    for (name, _) in bounds.iter().filter(|(name, _)| model.features.column(Feature::parse(name)).is_none()) {
        tracing::warn!("--bound names the feature {}, which no row has", quoted(name));
    }
    if let Some(path) = &args.model {
        write_file(path, &model.encode(&[]))?;
    }
    if let Some(path) = &args.trace {
        write_file(path, trace_csv(&learner).as_bytes())?;
    }
    let info = &model.info;
    if info.status == Status::MaxIterations {
        tracing::warn!(
            "stopped at --max-iterations with the gap above the tolerance; allow more iterations, or raise --l2"
        );
    }
    if !args.json {
        return summarise(&model, loaded.rejected, [read_seconds, solve_seconds], args.model.as_ref());
    }
    say!("{}", result(&model, learner.row_numbers().end, loaded.rejected, [read_seconds, solve_seconds]))
}

pub fn result(model: &Model, rows: u64, rejected: u64, [read, solve]: [f64; 2]) -> serde_json::Value {
    let info = &model.info;
    json!({
        "rows": rows, "rejected_rows": rejected, "working_rows": info.rows, "features": model.features.len(),
        "task": info.task, "classes": info.classes, "loss": info.loss.name(), "l2": info.l2,
        "objective": info.objective, "lower_bound": info.lower_bound, "gap": info.gap, "status": info.status,
        "iterations": info.iterations, "fev": info.fev, "read_seconds": read, "solve_seconds": solve,
    })
}

pub fn summarise(model: &Model, rejected: u64, [read, solve]: [f64; 2], path: Option<&PathBuf>) -> Result<()> {
    let info = &model.info;
    let classes = info.classes.iter().take(12).map(printable).collect::<Vec<_>>().join(", ");
    let classes = if classes.is_empty() {
        classes
    } else {
        format!(" ({classes}{})", if info.classes.len() > 12 { ", ..." } else { "" })
    };
    let passes = info.fev as f64 / info.rows.max(1) as f64;
    say!(
        "data       {} rows, {} features, {} rejected; read in {read:.2} s",
        grouped(info.rows),
        grouped(model.features.len()),
        grouped(rejected)
    )?;
    say!("problem    {}{classes}, {} loss, l2 = {:.3e}", info.task.name(), info.loss.name(), info.l2)?;
    say!("solver     {} after {} iterations, {passes:.1} passes, {solve:.2} s", info.status.name(), info.iterations)?;
    say!("objective  {}", output::gap(info.objective, info.gap))?;
    say!("model      {}", path.map_or("not saved; pass --model FILE".into(), |path| path.display().to_string()))
}

fn trace_csv(learner: &Learner) -> String {
    let mut csv = String::from("k,n,objective,alpha,zeta,theta,fev,h,full_objective,head\n");
    for (head, rows) in learner.traces().enumerate() {
        for (k, TraceRow { iteration: it, objective, full_objective, fev }) in rows.iter().enumerate() {
            let row = writeln!(
                csv,
                "{k},{},{objective:?},{:?},{:?},{:?},{fev},{:?},{full_objective:?},{head}",
                it.rows, it.alpha, it.zeta, it.theta, it.h
            );
            row.expect("a String takes any text");
        }
    }
    csv
}
