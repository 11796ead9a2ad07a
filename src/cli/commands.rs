//! The commands, and the options that all of them take.

use std::path::PathBuf;

use clap::{Parser, Subcommand};

use super::output::{LogFormat, LogLevel};
use super::{checkpoints, demo, export, forecast, forget, health, predict, replay, send, serve, status, store, train};

const EXAMPLES: &str = "\
Examples:
  ansps forecast sales.csv --steps 12          the next 12 points of every series, with a band
  ansps demo                                   watch a daemon learn to forecast
  ansps serve --data-dir data --watch inbox    learn from Parquet files and from the socket
  ansps train rows.parquet --model m.ansps     fit files once
  ansps predict --model m.ansps new.parquet    score files

Exit codes: 0 done, 1 failed, 2 wrong options or config.";

/// Forecasts series and learns from streams of samples, and proves how near the optimum its weights are.
#[derive(Parser)]
#[command(name = "ansps", version, after_help = EXAMPLES, max_term_width = 110)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
    /// A TOML file of options. Flags and ANSPS_* variables override it
    #[arg(long, global = true, value_name = "FILE", env = "ANSPS_CONFIG", help_heading = "General")]
    config: Option<PathBuf>,
    /// How to write the log, which goes to standard error
    #[arg(long, global = true, default_value = "text", help_heading = "General")]
    pub log_format: LogFormat,
    /// The least severe messages to log
    #[arg(long, global = true, default_value = "info", help_heading = "General")]
    pub log_level: LogLevel,
}

#[derive(Subcommand)]
pub enum Command {
    Forecast(Box<forecast::Args>),
    Demo(demo::Args),
    Serve(Box<serve::Args>),
    Train(Box<train::Args>),
    Predict(predict::Args),
    Replay(Box<replay::Args>),
    Send(send::Args),
    Forget(forget::Args),
    Status(status::Args),
    Health(health::Args),
    Export(export::Args),
    /// List, inspect and pin a daemon's checkpoints
    #[command(subcommand)]
    Checkpoints(checkpoints::Command),
    /// Check, print, compact or salvage a daemon's store
    #[command(subcommand)]
    Store(store::Command),
    /// Work with config files
    #[command(subcommand)]
    Config(ConfigCommand),
    /// Print a shell's completion script
    #[command(after_help = "Example:\n  ansps completions bash > ~/.local/share/bash-completion/completions/ansps")]
    Completions {
        shell: clap_complete::Shell,
    },
}

#[derive(Subcommand)]
pub enum ConfigCommand {
    /// Check a config file as `serve` would read it, without starting anything
    #[command(after_help = "Example:\n  ansps config check /etc/ansps/ansps.toml")]
    Check { file: PathBuf },
}
