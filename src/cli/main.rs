//! Parses the process's arguments, and runs their command.

use std::ffi::OsString;
use std::io::Write;
use std::process::ExitCode;

use anyhow::Result;
use clap::FromArgMatches;

use super::commands::{Cli, Command, ConfigCommand};
use super::exit::exit_code;
use super::output::{self, LogLevel};
use super::{
    checkpoints, config, demo, export, forecast, forget, health, heap, predict, replay, send, serve, status, store,
    train,
};

/// Runs the command that the process's arguments name.
pub fn run() -> ExitCode {
    run_with(&std::env::args_os().collect::<Vec<_>>()).into()
}

/// The same for these arguments, of which the first is the program's name. It returns the exit code. The command
/// takes the process over: its log, its signals and its threads.
pub fn run_with(arguments: &[OsString]) -> u8 {
    output::spell_options_as_flags();
    output::quieten_guarded_panics();
    let outcome = config::parse_arguments(arguments).and_then(|matches| {
        let cli = Cli::from_arg_matches(&matches)?;
        // The demo's own account is easier to follow without its daemon's.
        let level = if matches!((&cli.command, cli.log_level), (Command::Demo(_), LogLevel::Info)) {
            LogLevel::Warn
        } else {
            cli.log_level
        };
        output::start_logging(cli.log_format, level, matches!(cli.command, Command::Serve(_)));
        run_command(cli.command)
    });
    exit_code(outcome)
}

fn run_command(command: Command) -> Result<()> {
    if matches!(command, Command::Forecast(_) | Command::Train(_) | Command::Replay(_)) {
        heap::keep_freed_memory();
    }
    match command {
        Command::Forecast(args) => forecast::run(*args),
        Command::Demo(args) => demo::run(args),
        Command::Serve(args) => serve::run(*args),
        Command::Train(args) => train::run(*args),
        Command::Predict(args) => predict::run(args),
        Command::Replay(args) => replay::run(*args),
        Command::Send(args) => send::run(args),
        Command::Forget(args) => forget::run(args),
        Command::Status(args) => status::run(args),
        Command::Health(args) => health::run(args),
        Command::Export(args) => export::run(args),
        Command::Checkpoints(command) => checkpoints::run(command),
        Command::Store(command) => store::run(command),
        Command::Config(ConfigCommand::Check { file }) => config::check_file(&file),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut config::command(), "ansps", &mut script);
            Ok(std::io::stdout().write_all(&script)?)
        }
    }
}
