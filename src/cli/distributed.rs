//! `ansps-ray`: fitting a Parquet data set on a cluster.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, ensure};
use clap::Parser;
use serde_json::json;

use super::exit::Usage;
use super::model_args::ModelArgs;
use super::output::{self, LogFormat, LogLevel, say, write_file};
use super::{train, values};
use crate::cluster::{Cluster, ClusterError, Driver, Folder};
use crate::error::Error;
use crate::learner::Window;
use crate::model::ModelFile;

const POLL: Duration = Duration::from_millis(500);

/// Fit a model to a Parquet data set, with its rows shared out among Ray actors
#[derive(Parser)]
#[command(
    name = "ansps-ray",
    version,
    max_term_width = 110,
    after_help = "\
Examples:
  ansps-ray events/ --model m.ansps --shards 4
  ansps-ray /mnt/events --model m.ansps --shards 64 --address auto --follow"
)]
struct Args {
    /// Parquet files or folders, which every machine must see under the same path
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Where to write the model and its checkpoints. A run goes on from the model that is there
    #[arg(long, value_name = "FILE")]
    model: PathBuf,
    /// How many actors share the rows. Each has --threads threads, or 1
    #[arg(long, value_name = "COUNT", default_value = "2", value_parser = values::count)]
    shards: usize,
    /// A Ray cluster's address, or auto [default: start a local Ray, on loopback]
    #[arg(long)]
    address: Option<String>,
    /// The port on which a local Ray serves its Prometheus metrics, ours among them
    #[arg(long, value_name = "PORT", conflicts_with = "address")]
    metrics_port: Option<u16>,
    /// Keep taking new files and training on, until SIGTERM or Ctrl-C
    #[arg(long)]
    follow: bool,
    /// How often to write the model while it is still improving
    #[arg(long, value_name = "DURATION", default_value = "30s", value_parser = values::duration)]
    checkpoint_interval: Duration,
    /// Exit with 0 even if bad files or rows were left out
    #[arg(long)]
    skip_bad_rows: bool,
    /// Print the result as one JSON object
    #[arg(long)]
    json: bool,
    /// How to write the log, which goes to standard error
    #[arg(long, default_value = "text")]
    log_format: LogFormat,
    #[command(flatten)]
    options: ModelArgs,
}

/// The cluster that a command line asks for.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ClusterSpec {
    /// How many workers to start.
    pub shards: usize,
    /// The threads of each.
    pub threads: usize,
    /// An existing cluster's address, or `None` for a local one.
    pub address: Option<String>,
    /// Where a local cluster should serve its metrics.
    pub metrics_port: Option<u16>,
}

/// Runs the `ansps-ray` command line on the cluster that `start` makes, and returns its exit code.
/// Call it once in a process, since it sets up the log.
pub fn run_on_cluster<C: Cluster>(
    arguments: &[String],
    start: impl FnOnce(&ClusterSpec) -> Result<C, ClusterError>,
) -> u8 {
    let args = match Args::try_parse_from(arguments) {
        Ok(args) => args,
        Err(error) => {
            let _ = error.print();
            return error.exit_code() as u8;
        }
    };
    output::spell_options_as_flags();
    output::quieten_guarded_panics();
    output::start_logging(args.log_format, LogLevel::Info, args.follow);
    super::exit::exit_code(run(&args, start))
}

fn run<C: Cluster>(args: &Args, start: impl FnOnce(&ClusterSpec) -> Result<C, ClusterError>) -> Result<()> {
    let options = args.options.options()?;
    ensure!(
        options.window == Window::All,
        Usage("--window needs rows in order, which only `ansps serve` and `replay` have".into())
    );
    ensure!(options.table.id.is_none(), Usage("--id-column needs `ansps train`, `serve` or `replay`".into()));
    ensure!(
        !options.queues_rows(),
        Usage("--auto, --interval, --categorical, --ignore and --cross need `ansps train`, `serve` or `replay`".into())
    );
    let found =
        |path: &PathBuf| path.canonicalize().map_err(|error| anyhow!("cannot read {}: {error}", path.display()));
    let folder = Folder::new(args.paths.iter().map(found).collect::<Result<_>>()?, args.shards);
    let checkpoint = match ModelFile::read(&args.model) {
        Ok(file) => Some(file.model).filter(|model| model.info.loss == options.loss),
        Err(Error::Read { cause, .. }) if cause.kind() == std::io::ErrorKind::NotFound => None,
        Err(error) => return Err(anyhow!("{error}. Remove it, or choose another --model")),
    };
    let spec = ClusterSpec {
        shards: args.shards,
        threads: args.options.threads().max(1),
        address: args.address.clone(),
        metrics_port: args.metrics_port,
    };
    let mut cluster = start(&spec).map_err(|error| anyhow!("cannot start the cluster: {error}"))?;
    let max_features = options.max_features;
    let mut driver = Driver::new(&mut cluster, folder, options, max_features, spec.threads);
    driver.model = checkpoint
        .inspect(|model| tracing::info!(version = model.info.version, "resuming from {}", args.model.display()));

    let started = Instant::now();
    driver.load().map_err(anyhow::Error::from_boxed)?;
    let read_seconds = started.elapsed().as_secs_f64();
    if !args.follow {
        ensure!(driver.holdings.rows.iter().any(|&rows| rows > 0), "there are no rows to learn from");
        driver.holdings.check_classes().map_err(|cause| anyhow!(cause))?;
    }
    drive(args, &mut driver)?;
    conclude(args, &driver, [read_seconds, started.elapsed().as_secs_f64() - read_seconds])
}

/// Steps and writes checkpoints until the model is settled or, when following, until told to stop.
fn drive(args: &Args, driver: &mut Driver<'_>) -> Result<()> {
    let version = |driver: &Driver<'_>| driver.model.as_ref().map(|model| model.info.version);
    let mut written = version(driver);
    let mut written_at = Instant::now();
    loop {
        if driver.is_settled() {
            std::thread::sleep(POLL);
            driver.load()
        } else {
            driver.step()
        }
        .map_err(anyhow::Error::from_boxed)?;
        let goes_on = driver.report().map_err(anyhow::Error::from_boxed)? && (args.follow || !driver.is_settled());
        let is_due = !goes_on || driver.is_settled() || written_at.elapsed() >= args.checkpoint_interval;
        if let Some(model) = driver.model.as_ref().filter(|_| is_due && version(driver) != written) {
            write_file(&args.model, &model.to_bytes())?;
            tracing::info!(
                version = model.info.version,
                rows = model.info.rows,
                gap = model.info.gap,
                status = model.info.status.name(),
                "wrote the model"
            );
            written = version(driver);
            written_at = Instant::now();
        }
        if !goes_on {
            return Ok(());
        }
    }
}

fn conclude(args: &Args, driver: &Driver<'_>, seconds: [f64; 2]) -> Result<()> {
    let Some(model) = &driver.model else { return Ok(()) };
    let holdings = &driver.holdings;
    let (rounds, bytes) = driver.traffic();
    let bad_files: Vec<_> = holdings.folder.bad_files().map(|path| path.to_string_lossy()).collect();
    let rejected = holdings.rejected_rows();
    if args.json {
        let mut result = train::result(model, holdings.rows.iter().sum::<usize>() as u64, rejected, seconds);
        let own = [
            ("shard_rows", json!(holdings.rows)),
            ("rounds", json!(rounds)),
            ("bytes", json!(bytes)),
            ("restarts", json!(driver.restarts)),
            ("bad_files", json!(bad_files)),
        ];
        for (key, value) in own {
            result[key] = value;
        }
        say!("{result}")?;
    } else {
        train::summarise(model, rejected, seconds, Some(&args.model))?;
        say!(
            "cluster    {} shards, {rounds} rounds, {} sent, {} restarts",
            args.shards,
            indicatif::HumanBytes(bytes),
            driver.restarts
        )?;
    }
    ensure!(args.follow || driver.is_settled(), "stopped early; run the same command again to resume");
    ensure!(
        args.follow || args.skip_bad_rows || (bad_files.is_empty() && rejected == 0),
        "{} bad files and {rejected} bad rows were left out; pass --skip-bad-rows if that is expected",
        bad_files.len()
    );
    Ok(())
}
