//! `ansps serve`.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result};
use tokio::signal::unix::{SignalKind, signal};

use super::client::{DEFAULT_HTTP, DEFAULT_SOCKET, TokenArgs};
use super::exit::Usage;
use super::model_args::ModelArgs;
use super::store::DataDir;
use super::values;
use crate::daemon::{Address, Config, Daemon, ask_for_short_turns};
use crate::format::FileFormat;
use crate::model::export::Format;
use crate::source::KafkaOptions;
use crate::store::{Retention, StoreOptions};

/// The options that `-h` shows, so that it fits on a screen or two.
const USUAL_OPTIONS: &str = "data_dir watch watch_formats listen http token_file export retain_age retain_size \
    task loss window interval auto key_columns horizon label_column id_column";

const EXAMPLES: &str = "\
Examples:
  ansps serve --data-dir data --watch inbox
  ansps serve --config /etc/ansps/ansps.toml --window auto --loss logistic

Every option is also a config key (data_dir) and a variable (ANSPS_DATA_DIR).";

fn hide_unless_usual(option: clap::Arg) -> clap::Arg {
    let is_usual = USUAL_OPTIONS.split(' ').any(|key| option.get_id() == key);
    option.hide_short_help(!is_usual)
}

/// Run the daemon: store samples, train on them without end, and serve scores
#[derive(clap::Args)]
#[command(
    mut_args = hide_unless_usual,
    after_help = format!("{EXAMPLES}\nThese are the usual options. --help has them all: Kafka, TLS, limits, the solver and more."),
    after_long_help = EXAMPLES
)]
pub struct Args {
    #[command(flatten)]
    data: DataDir,
    /// A folder, s3://BUCKET/PREFIX or Delta table to take rows from, each exactly once. Repeatable
    #[arg(long, value_name = "DIR")]
    watch: Vec<PathBuf>,
    /// Which watched files to take. Text is followed as it grows
    #[arg(long, value_name = "FORMAT,...", value_delimiter = ',', default_value = "parquet", value_parser = values::file_format())]
    watch_formats: Vec<FileFormat>,
    /// The socket for rows: HOST:PORT or unix:PATH
    #[arg(long, value_name = "ADDR", default_value = DEFAULT_SOCKET)]
    listen: Address,
    /// The address of the API, the metrics and the status page
    #[arg(long, value_name = "ADDR", default_value = DEFAULT_HTTP)]
    http: Address,

    /// Kafka brokers to take rows from: HOST:PORT,...
    #[arg(long, value_name = "BROKERS", help_heading = "Kafka")]
    kafka: Option<String>,
    /// A topic whose messages are lines of text or Arrow streams. Repeatable
    #[arg(long, value_name = "NAME", value_delimiter = ',', help_heading = "Kafka")]
    kafka_topic: Vec<String>,
    /// A librdkafka setting, such as security.protocol=SASL_SSL. Repeatable
    #[arg(long, value_name = "KEY=VALUE", hide_default_value = true, help_heading = "Kafka")]
    kafka_option: Vec<String>,

    #[command(flatten, next_help_heading = "Access")]
    token: TokenArgs,
    /// Listen beyond loopback with no token
    #[arg(long)]
    allow_unauthenticated: bool,
    /// A PEM certificate chain, to speak TLS on both ports
    #[arg(long, value_name = "FILE")]
    tls_cert: Option<PathBuf>,
    /// The certificate's PEM private key
    #[arg(long, value_name = "FILE")]
    tls_key: Option<PathBuf>,
    /// The most connections on each port
    #[arg(long, value_name = "COUNT", default_value = "4096", value_parser = values::count)]
    max_connections: usize,

    /// How often to write a checkpoint, if the model has changed
    #[arg(long, value_name = "DURATION", default_value = "60s", value_parser = values::duration, help_heading = "Checkpoints")]
    checkpoint_interval: Duration,
    /// How many checkpoints to keep
    #[arg(long, value_name = "COUNT", default_value = "10", value_parser = values::count, help_heading = "Checkpoints")]
    keep_checkpoints: usize,
    /// Formats to write as checkpoints/latest.* at each checkpoint
    #[arg(long, value_name = "FORMAT,...", value_delimiter = ',', value_parser = values::export_format(), help_heading = "Checkpoints")]
    export: Vec<Format>,
    /// Also write each checkpoint and export to this s3://BUCKET/PREFIX or folder
    #[arg(long, value_name = "URL", help_heading = "Checkpoints")]
    export_to: Option<PathBuf>,
    /// Serve this model until the daemon has stored as many rows as it was trained on
    #[arg(long, value_name = "FILE", help_heading = "Checkpoints")]
    initial_model: Option<PathBuf>,

    /// Drop rows that arrived longer ago than this [default: keep all]
    #[arg(long, value_name = "DURATION", value_parser = values::duration, help_heading = "Store")]
    retain_age: Option<Duration>,
    /// Drop the oldest rows beyond this size, such as 20GB [default: keep all]
    #[arg(long, value_name = "SIZE", value_parser = values::bytes, help_heading = "Store")]
    retain_size: Option<u64>,
    /// Refuse rows while the store is this large [default: no quota]
    #[arg(long, value_name = "SIZE", value_parser = values::bytes, help_heading = "Store")]
    store_quota: Option<u64>,
    /// The size at which a segment file is sealed
    #[arg(long, value_name = "SIZE", default_value = "64MiB", value_parser = values::bytes, help_heading = "Store")]
    segment_size: u64,

    #[command(flatten)]
    model: ModelArgs,
}

impl Args {
    pub fn into_config(self) -> Result<Config> {
        if self.tls_cert.is_some() != self.tls_key.is_some() {
            return Err(Usage("--tls-cert and --tls-key go together".into()).into());
        }
        let learner = self.model.options()?;
        let retention = Retention { age: self.retain_age, bytes: self.retain_size };
        Ok(Config {
            data_dir: self.data.data_dir,
            watch: self.watch,
            watch_formats: self.watch_formats,
            kafka: KafkaOptions::new(self.kafka, self.kafka_topic, &self.kafka_option).map_err(Usage)?,
            listen: self.listen,
            http: self.http,
            token: self.token.read()?,
            allow_unauthenticated: self.allow_unauthenticated,
            tls: self.tls_cert.zip(self.tls_key),
            max_connections: self.max_connections,
            checkpoint_interval: self.checkpoint_interval,
            keep_checkpoints: self.keep_checkpoints,
            exports: self.export,
            export_to: self.export_to,
            initial_model: self.initial_model,
            threads: self.model.threads(),
            store: StoreOptions {
                segment_bytes: self.segment_size,
                quota_bytes: self.store_quota,
                max_features: learner.max_features,
                retention,
            },
            learner,
        })
    }
}

/// The config for these flags alone, with no file and no option from the environment.
pub fn config_from(flags: &[&str]) -> Result<Config> {
    use clap::{Args as _, FromArgMatches};
    let matches = Args::augment_args(clap::Command::new("serve").no_binary_name(true)).try_get_matches_from(flags)?;
    Args::from_arg_matches(&matches)?.into_config()
}

pub fn run(args: Args) -> Result<()> {
    // Whatever `config check` refuses ends with the code that tells a supervisor not to try again.
    let usage = |error: anyhow::Error| Usage(format!("{error:#}"));
    let config = args.into_config().map_err(usage)?;
    config.check().map_err(usage)?;
    runtime()?.block_on(async {
        let stop = stop_signal()?;
        Daemon::bind(config).await?.run(stop).await
    })
}

pub fn runtime() -> Result<tokio::runtime::Runtime> {
    tokio::runtime::Builder::new_multi_thread()
        .thread_name("ansps-io")
        .on_thread_start(ask_for_short_turns)
        .max_blocking_threads(64)
        .enable_all()
        .build()
        .context("cannot start threads")
}

/// Completes at SIGTERM or SIGINT.
pub fn stop_signal() -> Result<impl Future<Output = ()>> {
    // A file size limit must fail a write, not kill the daemon. The handler outlives its stream.
    let _ignored = signal(SignalKind::from_raw(rustix::process::Signal::XFSZ.as_raw()))?;
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}
