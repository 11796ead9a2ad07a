//! The command line: one file a command.

mod checkpoints;
mod client;
mod config;
mod demo;
mod distributed;
mod export;
mod input;
mod model_args;
mod output;
mod predict;
mod replay;
mod send;
mod serve;
mod status;
mod store;
mod train;
mod values;

use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use clap::{FromArgMatches, Parser, Subcommand};

pub use self::distributed::{ClusterSpec, run_on_cluster};
use self::output::{LogFormat, LogLevel};
#[cfg(any(fuzzing, test))]
pub use self::serve::config_from as serve_config;

const EXAMPLES: &str = "\
Examples:
  ansps demo                                   watch a daemon learn from real flights
  ansps serve --data-dir data --watch inbox    learn from Parquet files and from the socket
  ansps train rows.parquet --model m.ansps     fit files once
  ansps predict --model m.ansps new.parquet    score files

Exit codes: 0 done, 1 failed, 2 wrong options or config.";

/// Learns a linear model from a stream of samples, and proves how near the optimum it is.
#[derive(Parser)]
#[command(name = "ansps", version, after_help = EXAMPLES, max_term_width = 110)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// A TOML file of options. Flags and ANSPS_* variables override it
    #[arg(long, global = true, value_name = "FILE", env = "ANSPS_CONFIG", help_heading = "General")]
    config: Option<PathBuf>,
    /// How to write the log, which goes to standard error
    #[arg(long, global = true, default_value = "text", help_heading = "General")]
    log_format: LogFormat,
    /// The least severe messages to log
    #[arg(long, global = true, default_value = "info", help_heading = "General")]
    log_level: LogLevel,
}

#[derive(Subcommand)]
enum Command {
    Demo(demo::Args),
    Serve(Box<serve::Args>),
    Train(Box<train::Args>),
    Predict(predict::Args),
    Replay(Box<replay::Args>),
    Send(send::Args),
    Status(status::Args),
    Export(export::Args),
    /// List, inspect and pin a daemon's checkpoints
    #[command(subcommand)]
    Checkpoints(checkpoints::Command),
    /// Check, print or salvage a daemon's store
    #[command(subcommand)]
    Store(store::Command),
    /// Work with config files
    #[command(subcommand)]
    Config(config::Command),
    /// Print a shell's completion script
    #[command(after_help = "Example:\n  ansps completions bash > ~/.local/share/bash-completion/completions/ansps")]
    Completions {
        shell: clap_complete::Shell,
    },
}

/// Options that cannot work, as opposed to a run that failed.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct Usage(String);

/// Runs the command that the process's arguments name.
pub fn run() -> ExitCode {
    output::spell_options_as_flags();
    output::quieten_guarded_panics();
    let outcome = config::parse_arguments().and_then(|matches| {
        let cli = Cli::from_arg_matches(&matches)?;
        // The demo's own account is easier to follow without its daemon's.
        let level = if matches!((&cli.command, cli.log_level), (Command::Demo(_), LogLevel::Info)) {
            LogLevel::Warn
        } else {
            cli.log_level
        };
        output::start_logging(cli.log_format, level, matches!(cli.command, Command::Serve(_)));
        cli.command.run()
    });
    exit_code(outcome).into()
}

/// Reports a failure, unless it is only that the reader of the output has gone.
fn exit_code(outcome: Result<()>) -> u8 {
    let Err(error) = outcome else { return 0 };
    if error
        .root_cause()
        .downcast_ref::<std::io::Error>()
        .is_some_and(|cause| cause.kind() == std::io::ErrorKind::BrokenPipe)
    {
        return 0;
    }
    output::report_failure(&error);
    if error.is::<Usage>() { 2 } else { 1 }
}

impl Command {
    fn run(self) -> Result<()> {
        match self {
            Self::Demo(args) => demo::run(args),
            Self::Serve(args) => serve::run(*args),
            Self::Train(args) => train::run(*args),
            Self::Predict(args) => predict::run(args),
            Self::Replay(args) => replay::run(*args),
            Self::Send(args) => send::run(args),
            Self::Status(args) => status::run(args),
            Self::Export(args) => export::run(args),
            Self::Checkpoints(command) => checkpoints::run(command),
            Self::Store(command) => store::run(command),
            Self::Config(command) => config::run(command),
            Self::Completions { shell } => {
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut config::command(), "ansps", &mut script);
                Ok(std::io::stdout().write_all(&script)?)
            }
        }
    }
}
