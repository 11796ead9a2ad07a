//! The config file and the `ANSPS_*` variables, and `ansps config check`.
//!
//! Every option of `serve`, and of a forecast, is a key and a variable. The file's values become the options' defaults,
//! so one definition gives the flag, the variable, the key, their checks and their precedence.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::{Path, PathBuf};

use anyhow::Result;
use clap::{Arg, ArgAction, ArgMatches, CommandFactory, FromArgMatches};
use toml::{Spanned, Value};

use super::commands::{Cli, Command};
use super::exit::{Usage, cause_of};
use super::output::say;

/// An unknown key that is within this many edits of a known one is taken for a slip.
const MOST_TYPOS: usize = 3;

pub fn check_file(file: &Path) -> Result<()> {
    let matches = with_file(command(), file)?
        .try_get_matches_from(["ansps", "serve"])
        .map_err(|error| Usage(cause_of(&error)))?;
    if let Command::Serve(args) = Cli::from_arg_matches(&matches)?.command {
        args.into_config()
            .and_then(|config| config.check())
            .map_err(|error| Usage(format!("{}: {error:#}", file.display())))?;
    }
    say!("{} is valid", file.display())
}

/// The options that are config keys.
fn keys() -> Vec<Arg> {
    let cli = Cli::command();
    let of = |command| cli.find_subcommand(command).into_iter().flat_map(clap::Command::get_arguments);
    let forecast = of("forecast").filter(|arg| arg.get_help_heading() == Some("Forecast"));
    of("serve").chain(forecast).chain(cli.get_arguments()).filter(|arg| arg.get_id() != "config").cloned().collect()
}

/// Applies `change` to every option of every command.
fn everywhere(command: clap::Command, change: &impl Fn(Arg) -> Arg) -> clap::Command {
    command.mut_args(change).mut_subcommands(|subcommand| everywhere(subcommand, change))
}

/// The command line, with a variable behind each key.
pub fn command() -> clap::Command {
    let keys = keys();
    everywhere(Cli::command(), &|mut arg| {
        if !keys.iter().any(|key| key.get_id() == arg.get_id()) {
            return arg;
        }
        if matches!(arg.get_action(), ArgAction::SetTrue) {
            arg = arg.value_parser(clap::builder::BoolishValueParser::new());
        }
        let variable = format!("ANSPS_{}", arg.get_id().as_str().to_uppercase());
        // Compose and systemd set variables to nothing to leave them unset.
        let is_blank = std::env::var_os(&variable).is_some_and(|value| value.is_empty());
        if is_blank { arg } else { arg.env(variable).hide_env(true) }
    })
}

pub fn parse_arguments(arguments: &[OsString]) -> Result<ArgMatches> {
    let matches = command().get_matches_from(arguments);
    match matches.get_one::<PathBuf>("config") {
        Some(file) => Ok(with_file(command(), file)?.get_matches_from(arguments)),
        None => Ok(matches),
    }
}

fn with_file(command: clap::Command, file: &Path) -> Result<clap::Command, Usage> {
    let values = read(file)?;
    Ok(everywhere(command, &|arg| match values.get(arg.get_id().as_str()) {
        Some(values) => arg.default_values(values),
        None => arg,
    }))
}

/// Each key's values, as they would be written after its flag.
fn read(file: &Path) -> Result<BTreeMap<String, Vec<String>>, Usage> {
    let mut text = String::new();
    let decoded = std::fs::File::open(file).map(encoding_rs_io::DecodeReaderBytes::new);
    decoded
        .and_then(|mut decoded| std::io::Read::read_to_string(&mut decoded, &mut text))
        .map_err(|error| Usage(format!("cannot read the config {}: {error}", file.display())))?;
    let text = text.trim_start_matches('\u{feff}');
    let at = |offset: usize, cause: &str| {
        Usage(format!(
            "{}:{}: {cause}",
            file.display(),
            1 + text.bytes().take(offset).filter(|&byte| byte == b'\n').count()
        ))
    };
    let table: BTreeMap<Spanned<String>, Value> =
        toml::from_str(text).map_err(|error| at(error.span().unwrap_or_default().start, error.message()))?;
    let keys = keys();
    let entry = |(key, value): (Spanned<String>, Value)| {
        let name = key.get_ref().replace('-', "_");
        let values = check(&keys, &name, &value).map_err(|cause| at(key.span().start, &cause))?;
        Ok((name, values))
    };
    table.into_iter().map(entry).collect()
}

fn check(keys: &[Arg], name: &str, value: &Value) -> Result<Vec<String>, String> {
    let Some(arg) = keys.iter().find(|arg| arg.get_id() == name) else {
        let distance = |arg: &&Arg| strsim::damerau_levenshtein(arg.get_id().as_str(), name);
        let hint = match keys.iter().min_by_key(distance).filter(|nearest| distance(nearest) <= MOST_TYPOS) {
            _ if value.is_table() => "keys stand at the top level, with no [sections]".to_owned(),
            Some(nearest) => format!("did you mean {}?", nearest.get_id()),
            None => "the keys are the options of `ansps serve --help` and `ansps forecast --help`".to_owned(),
        };
        return Err(format!("unknown key {name:?}; {hint}"));
    };
    let scalar = |value: &Value| match value {
        Value::String(text) => Ok(text.clone()),
        Value::Integer(number) => Ok(number.to_string()),
        Value::Float(number) => Ok(number.to_string()),
        Value::Boolean(flag) => Ok(flag.to_string()),
        other => Err(format!("{name} cannot be of the type {}", other.type_str())),
    };
    let values = match (arg.get_action(), value) {
        (ArgAction::SetTrue, _) => {
            return value.as_bool().map(|flag| vec![flag.to_string()]).ok_or(format!("{name} must be true or false"));
        }
        (ArgAction::Append, Value::Array(items)) => items.iter().map(scalar).collect::<Result<_, _>>()?,
        _ => vec![scalar(value)?],
    };
    let alone = clap::Command::new("ansps").no_binary_name(true).arg(arg.clone());
    let flags = values.iter().map(|value| format!("--{}={value}", name.replace('_', "-")));
    alone.try_get_matches_from(flags).map_err(|error| cause_of(&error))?;
    Ok(values)
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    fn keys() -> BTreeSet<String> {
        super::keys().iter().map(|arg| arg.get_id().to_string()).collect()
    }

    #[test]
    fn the_command_line_is_well_formed() {
        super::command().debug_assert();
    }

    #[test]
    fn the_example_config_shows_every_key_with_a_valid_value() {
        let lines =
            include_str!("../../config/ansps.toml").lines().filter(|line| !line.starts_with("# ") && line.len() > 1);
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, lines.map(|line| format!("{}\n", line.trim_start_matches('#'))).collect::<String>())
            .unwrap();
        assert_eq!(super::read(file.path()).unwrap().into_keys().collect::<BTreeSet<_>>(), keys());
    }
}
