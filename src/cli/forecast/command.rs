//! Files in, and forecasts or a backtest out.

use std::cell::Cell;
use std::io::{IsTerminal, Read};
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};

use super::report;
use super::writing::{self, Format};
use crate::cli::exit::Usage;
use crate::cli::flags::Flags;
use crate::cli::input::{BadRows, InputArgs, check_outputs};
use crate::cli::output::{Progress, say, write_file};
use crate::cli::values;
use crate::error::Error;
use crate::forecast::{ForecastOptions, Forecaster, Forecasts, Table};

/// Where no bar can be shown, the log says this often how far a run has got.
const LOGGED_EVERY: Duration = Duration::from_secs(10);

/// Forecast the next points of every series in a table, with quantiles
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  ansps forecast sales.csv --steps 12 --key-columns store,item --plot forecast.svg
  ansps forecast sales.csv --steps 12 --key-columns store,item --backtest 4
  ansps forecast load.parquet --steps 48 --future weather.csv --time-zone Europe/Berlin --holidays days.ics
  ansps forecast orders.csv --steps 14 --frequency 1d --repeats sum --output next.parquet")]
pub struct Args {
    /// Files, folders or s3:// URLs of CSV, Parquet, Arrow or JSON, or Delta tables; - is standard input
    #[arg(value_name = "PATH", required_unless_present = "model")]
    paths: Vec<PathBuf>,
    /// Where to write the forecasts, as .csv, .tsv, .parquet, .arrow, .json or .jsonl [default: CSV on standard output]
    #[arg(long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Draw the largest series with their past, forecast and band, as .svg or .png
    #[arg(long, value_name = "FILE")]
    plot: Option<PathBuf>,
    /// Draw this series instead: its keys' values, with commas between them. Repeatable
    #[arg(long, value_name = "VALUE,...", requires = "plot")]
    plot_series: Vec<String>,
    /// Instead forecast from this many earlier origins, --steps apart, and report the errors
    #[arg(long, value_name = "ORIGINS", value_parser = values::count)]
    backtest: Option<usize>,
    /// Print what was found as one JSON object, with the backtest's errors or else the forecasts
    #[arg(long)]
    json: bool,
    /// Where to save the forecaster. With no PATH, the one to forecast from
    #[arg(long, value_name = "FILE")]
    model: Option<PathBuf>,
    /// Add the rows to the forecaster in --model, and save it again
    #[arg(long, requires_all = ["model", "paths"])]
    update: bool,
    /// Count bad rows and go on, instead of failing
    #[arg(long)]
    skip_bad_rows: bool,
    /// Keys, times and the columns that are known in advance. Rows with no label after a series' end do the same
    #[arg(long, value_name = "FILE", help_heading = "Forecast")]
    future: Option<PathBuf>,
    /// Past and coming holidays: a table of date,name and any keys for regional ones, or iCalendar
    #[arg(long, value_name = "FILE", help_heading = "Forecast")]
    holidays: Option<PathBuf>,
    #[command(flatten)]
    options: Flags<ForecastOptions>,
    /// [default: one for each core]
    #[arg(long, value_name = "COUNT", value_parser = values::threads, help_heading = "Solver")]
    threads: Option<usize>,
}

/// Options that cannot work have their own exit code.
fn failure(error: Error) -> anyhow::Error {
    if let Error::InvalidOptions(cause) = error { Usage(cause).into() } else { error.into() }
}

pub fn run(args: Args) -> Result<()> {
    let format = args.output.as_deref().map_or(Ok(Format::Csv), Format::of)?;
    let is_png = args.plot.as_deref().map(writing::is_png).transpose()?;
    let saves = args.model.as_ref().filter(|_| !args.paths.is_empty());
    let read_model = args.model.as_ref().filter(|_| args.paths.is_empty());
    let inputs: Vec<_> = args.paths.iter().chain(&args.future).chain(&args.holidays).chain(read_model).collect();
    check_outputs(&inputs, args.output.iter().chain(&args.plot).chain(saves))?;
    rayon::ThreadPoolBuilder::new().num_threads(args.threads.unwrap_or(0)).build_global()?;
    let mut forecaster = load(&args)?;
    // It may be the only copy of its rows.
    let would_lose_rows =
        |path: &&PathBuf| Forecaster::load(path).is_ok_and(|saved| saved.row_count() > 2 * forecaster.row_count());
    if let Some(path) = saves.filter(|_| !args.update).filter(would_lose_rows) {
        let cause = format!(
            "{} holds far more rows than these; pass --update to add to them, or remove it first",
            path.display()
        );
        return Err(Usage(cause).into());
    }

    let progress = Progress::new(if args.backtest.is_some() { "backtest" } else { "forecast" });
    let logged = Cell::new(Instant::now());
    let watch = |share: f64| {
        progress.set(share, String::new);
        if logged.get().elapsed() > LOGGED_EVERY && !std::io::stderr().is_terminal() {
            logged.set(Instant::now());
            tracing::info!("{:.0}% done", 100.0 * share);
        }
        ControlFlow::Continue(())
    };
    let backtest =
        args.backtest.map(|origins| forecaster.backtest_watched(origins, &watch)).transpose().map_err(failure)?;
    let next = backtest.is_none().then(|| forecaster.predict_watched(&watch)).transpose().map_err(failure)?;
    drop(progress);
    if let Some(path) = saves {
        forecaster.save(path)?;
    }
    drop(forecaster);

    let Some(forecasts) = next.as_ref().or(backtest.as_ref().map(|backtest| backtest.forecasts())) else {
        return Ok(());
    };
    forecasts.describe().lines().for_each(|line| tracing::info!("{line}"));
    if let Some(path) = &args.output {
        write_file(path, &format.encode(forecasts)?)?;
    }
    if let Some(path) = &args.plot {
        let picture = if is_png == Some(true) {
            forecasts.png(&args.plot_series)
        } else {
            forecasts.svg(&args.plot_series).map(String::into_bytes)
        };
        write_file(path, &picture.map_err(failure)?)?;
    }
    match &backtest {
        Some(backtest) if args.json => say!("{}", backtest.figures()),
        // The table has standard output to itself.
        Some(_) if args.output.as_deref() == Some(Path::new("-")) => Ok(()),
        Some(backtest) => report::print(backtest),
        None => print(forecasts, &args),
    }
}

fn print(forecasts: &Forecasts, args: &Args) -> Result<()> {
    match (args.json, args.output.is_some()) {
        (false, false) => write_file(Path::new("-"), &Format::Csv.encode(forecasts)?),
        (false, true) => Ok(()),
        (true, true) => say!("{}", forecasts.info()),
        (true, false) => {
            let rows = String::from_utf8(Format::Json.encode(forecasts)?)?;
            say!("{},\"forecasts\":{}}}", forecasts.info().strip_suffix('}').unwrap_or_default(), rows.trim_end())
        }
    }
}

/// The forecaster with all its rows.
fn load(args: &Args) -> Result<Forecaster> {
    let given = args.options.0.clone();
    let mut forecaster = match &args.model {
        Some(path) if args.paths.is_empty() || args.update => {
            let mut saved = Forecaster::load(path)?;
            saved.override_options(given).map_err(failure)?;
            saved
        }
        _ => Forecaster::new(given).map_err(failure)?,
    };
    if !args.paths.is_empty() {
        read(&mut forecaster, Table::Past, &args.paths, args.skip_bad_rows)?;
    }
    if let Some(path) = &args.future {
        read(&mut forecaster, Table::Future, std::slice::from_ref(path), args.skip_bad_rows)?;
    }
    match args.holidays.as_ref().map(|path| (path, icalendar(path))) {
        Some((path, Some(text))) => {
            forecaster.set_holidays_from_icalendar(&text).with_context(|| path.display().to_string())?
        }
        Some((path, None)) => read(&mut forecaster, Table::Holidays, std::slice::from_ref(path), args.skip_bad_rows)?,
        None => {}
    }
    Ok(forecaster)
}

/// The text of a file, if it is iCalendar. Any other, or one that cannot be read, is left to the reader of tables.
fn icalendar(path: &Path) -> Option<String> {
    let mut bytes = Vec::new();
    let file = std::fs::File::open(path).ok().filter(|_| path.is_file())?;
    encoding_rs_io::DecodeReaderBytes::new(file).read_to_end(&mut bytes).ok()?;
    let text = String::from_utf8_lossy(&bytes);
    let text = text.trim_start_matches('\u{feff}');
    text.trim_start().get(..15)?.eq_ignore_ascii_case("BEGIN:VCALENDAR").then(|| text.to_owned())
}

fn read(forecaster: &mut Forecaster, table: Table, paths: &[PathBuf], skip_bad_rows: bool) -> Result<()> {
    let inputs = InputArgs::new(paths.to_vec(), skip_bad_rows).list()?;
    let mut reading = forecaster.start_reading(table)?;
    let progress = Progress::new("reading");
    let mut bad = BadRows::default();
    inputs.read(&reading.options.clone(), reading.purpose(), |path, batch, share| {
        progress.set(share, String::new);
        for rejection in reading.add(batch)? {
            if !skip_bad_rows {
                bail!(
                    "{} (--skip-bad-rows goes on without such rows)",
                    BadRows::describe(path, rejection.place, &rejection.fault)
                );
            }
            progress.aside(|| bad.note(path, &rejection));
        }
        Ok(())
    })?;
    if bad.count > 0 {
        tracing::warn!("{} bad rows were left out", bad.count);
    }
    forecaster.finish_reading(reading).with_context(|| paths[0].display().to_string())
}
