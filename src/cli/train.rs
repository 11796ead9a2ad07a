//! `ansps train`.

use std::fmt::Write;
use std::ops::ControlFlow;
use std::path::PathBuf;
use std::time::Instant;

use anyhow::Result;
use serde_json::json;

use super::input::{InputArgs, check_outputs};
use super::model_args::ModelArgs;
use super::output::{self, Progress, grouped, printable, say, write_file};
use crate::format::Purpose;
use crate::learner::{Learner, TraceRow};
use crate::model::Model;
use crate::rows::quoted;
use crate::solver::Status;

const CLASSES_SHOWN: usize = 12;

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
    /// Only read the rows and print the time as JSON, for benchmarks
    #[arg(long, hide = true)]
    only_read: bool,
    #[command(flatten)]
    options: ModelArgs,
}

pub fn run(args: Args) -> Result<()> {
    let options = args.options.options()?;
    let inputs = args.input.list()?;
    check_outputs(&inputs.files, args.model.iter().chain(&args.trace))?;
    args.options.start_threads()?;

    let started = Instant::now();
    if args.only_read {
        inputs.read(&options.table, Purpose::Learn, |_, _, _| Ok(()))?;
        return say!("{}", json!({"read_seconds": started.elapsed().as_secs_f64()}));
    }
    let mut learner = Learner::new(options.clone());
    let appended = inputs.append_to(&mut learner, &options.table)?;
    let rejected = appended.rejected;
    let read_seconds = started.elapsed().as_secs_f64();

    if args.trace.is_some() {
        learner.load_appended()?;
        learner.start_trace();
    }
    fit(&mut learner, options.solver.tolerance)?;
    let solve_seconds = started.elapsed().as_secs_f64() - read_seconds;
    let model = learner.model();

    for (name, _) in options.bounds.iter().filter(|(name, _)| model.weights(name).is_none()) {
        tracing::warn!("--bound names the feature {}, which no row has", quoted(name));
    }
    if let Some(path) = &args.model {
        write_file(path, &model.to_bytes())?;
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
        appended.say_joins()?;
        return summarise(&model, rejected, [read_seconds, solve_seconds], args.model.as_ref());
    }
    say!("{}", appended.add_to(result(&model, learner.stream.row_numbers.end, rejected, [read_seconds, solve_seconds])))
}

fn fit(learner: &mut Learner, tolerance: f64) -> Result<()> {
    let progress = Progress::new("solving");
    learner.fit_with(|fit| {
        match fit.gap {
            Some(gap) => progress.set((gap.ln() / tolerance.ln()).clamp(0.0, 1.0), || format!("gap {gap:.1e}")),
            None => progress.set(0.0, || format!("{} rows in the sample", grouped(fit.rows))),
        }
        ControlFlow::Continue(())
    })?;
    Ok(())
}

pub fn result(model: &Model, rows: u64, rejected: u64, [read, solve]: [f64; 2]) -> serde_json::Value {
    let info = &model.info;
    json!({
        "rows": rows, "rejected_rows": rejected, "working_rows": info.rows, "features": model.features.count(),
        "task": info.task, "classes": info.classes, "loss": info.loss.name(), "l2": info.l2,
        "objective": info.objective, "lower_bound": info.lower_bound, "gap": info.gap, "status": info.status,
        "gap_candidate": info.gap_candidate, "no_bound_reason": info.no_bound_reason,
        "iterations": info.iterations, "fev": info.fev, "read_seconds": read, "solve_seconds": solve,
    })
}

pub fn summarise(model: &Model, rejected: u64, [read, solve]: [f64; 2], path: Option<&PathBuf>) -> Result<()> {
    let info = &model.info;
    let mut classes: Vec<String> = info.classes.iter().take(CLASSES_SHOWN).map(printable).collect();
    if info.classes.len() > CLASSES_SHOWN {
        classes.push("...".into());
    }
    let classes = if classes.is_empty() { String::new() } else { format!(" ({})", classes.join(", ")) };
    let passes = info.fev as f64 / info.rows.max(1) as f64;
    say!(
        "data       {} rows, {} features, {} rejected; read in {read:.2} s",
        grouped(info.rows),
        grouped(model.features.count()),
        grouped(rejected)
    )?;
    say!("problem    {}{classes}, {} loss, l2 = {:.3e}", info.task.name(), info.loss.name(), info.l2)?;
    say!("solver     {} after {} iterations, {passes:.1} passes, {solve:.2} s", info.status.name(), info.iterations)?;
    say!("objective  {}", output::gap(&json!(info)))?;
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
