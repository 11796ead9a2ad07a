//! A flag for each key of a table.

use clap::builder::PossibleValuesParser;
use clap::{Arg, ArgAction, ArgMatches, Command};

use super::exit::cause_of;
use super::keys::{Key, Keyed, Takes};
use crate::error::Error;

/// A `T`, read from a flag for each of its keys.
pub struct Flags<T>(pub T);

fn flag<T: Keyed>(key: &'static Key<T>) -> Arg {
    let flag = Arg::new(key.name).long(key.name.replace('_', "-")).help(key.help.trim()).help_heading(key.heading);
    // Each value is tried here, so that clap names the flag, the variable or the line that a bad one came from.
    let checked = |text: &str| (key.set)(&mut T::default(), text).map(|()| text.to_owned());
    let with_value = |flag: Arg, name: &'static str| {
        // A list of labels, such as -1,1, is no number, and may yet start with a minus.
        let flag = flag.allow_negative_numbers(true).allow_hyphen_values(name.starts_with("LABEL"));
        flag.value_name(name).value_parser(checked)
    };
    match key.takes {
        Takes::Switch => flag.action(ArgAction::SetTrue),
        Takes::OneOf(names) => flag.value_name(key.name.to_uppercase()).value_parser(PossibleValuesParser::new(names)),
        Takes::One(name) => with_value(flag, name),
        Takes::List(name) => with_value(flag, name).action(ArgAction::Append).value_delimiter(','),
        Takes::Repeated(name) => with_value(flag, name).action(ArgAction::Append),
    }
}

impl<T: Keyed> clap::Args for Flags<T> {
    fn augment_args(command: Command) -> Command {
        command.args(T::KEYS.iter().map(flag))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl<T: Keyed> clap::FromArgMatches for Flags<T> {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let mut flags = Self(T::default());
        flags.update_from_arg_matches(matches).map(|()| flags)
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        for key in T::KEYS {
            let texts = match key.takes {
                Takes::Switch => vec![matches.get_flag(key.name).to_string()],
                _ => matches.get_many::<String>(key.name).into_iter().flatten().cloned().collect(),
            };
            let outcome = texts.iter().try_for_each(|text| (key.set)(&mut self.0, text));
            outcome.map_err(|rule| clap::Error::raw(clap::error::ErrorKind::ValueValidation, rule))?;
        }
        Ok(())
    }
}

/// Reads `flags` as a command with just these arguments would.
pub fn parse_flags<A: clap::Args + clap::FromArgMatches>(flags: &[String]) -> Result<A, Error> {
    let command = A::augment_args(Command::new("ansps").no_binary_name(true));
    let arguments = command.try_get_matches_from(flags).and_then(|matches| A::from_arg_matches(&matches));
    arguments.map_err(|error| Error::InvalidOptions(cause_of(&error)))
}
