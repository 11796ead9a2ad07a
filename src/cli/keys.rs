//! Options by name, with their values as text.
//!
//! A type lists its [`Key`]s once, with [`keys!`]. The command line makes its flags, variables and config keys from that
//! list, and [`Keywords`] reads a program's arguments by it, so all have one meaning and one set of checks.

use crate::error::Error;
use crate::spelling::option;

/// The values that an option takes.
#[derive(Clone, Copy)]
pub enum Takes {
    /// `true` or `false`.
    Switch,
    OneOf(&'static [&'static str]),
    /// Each of these three has the name that help gives to a value.
    One(&'static str),
    /// Any number of values, with commas between them or not.
    List(&'static str),
    /// Any number of values, in which a comma is only a comma.
    Repeated(&'static str),
}

/// One option of a `T`.
pub struct Key<T> {
    pub name: &'static str,
    pub heading: &'static str,
    pub help: &'static str,
    pub takes: Takes,
    /// Takes one value in. A refusal states the rule.
    pub set: fn(&mut T, &str) -> Result<(), String>,
}

pub trait Keyed: Default + 'static {
    const KEYS: &'static [Key<Self>];
}

/// Implements [`Keyed`]. Under each heading, an option is its help, its name, what it [`Takes`], and how that is kept.
macro_rules! keys {
    ($kind:ty, |$target:ident, $text:ident| $(
        $heading:literal { $(#[doc = $help:literal] $name:ident: $takes:expr => $set:expr,)* }
    )*) => {
        impl $crate::cli::keys::Keyed for $kind {
            const KEYS: &'static [$crate::cli::keys::Key<Self>] = &[$($($crate::cli::keys::Key {
                name: stringify!($name),
                heading: $heading,
                help: $help,
                takes: $takes,
                set: |$target, $text| {
                    $set;
                    Ok(())
                },
            },)*)*];
        }
    };
}
pub(super) use keys;

impl<T> Key<T> {
    fn read(&self, target: &mut T, texts: &[String]) -> Result<(), String> {
        let name = option(self.name);
        let is_list = matches!(self.takes, Takes::List(_));
        if texts.len() > 1 && !is_list && !matches!(self.takes, Takes::Repeated(_)) {
            return Err(format!("{name} takes one value, and was given {}", texts.len()));
        }
        for value in texts.iter().flat_map(|text| text.split(move |sign| is_list && sign == ',')) {
            let outcome = match self.takes {
                Takes::OneOf(names) if !names.contains(&value) => Err(format!("expected one of {}", names.join(", "))),
                _ => (self.set)(target, value),
            };
            outcome.map_err(|rule| format!("invalid value '{value}' for '{name}': {rule}"))?;
        }
        Ok(())
    }
}

/// Options under their config keys, with their values as text. It is for a binding to another language.
///
/// ```
/// use ansps::{Keywords, Options};
///
/// let keywords = Keywords::from_iter([("loss", "logistic"), ("ignore", "id"), ("ignore", "note"), ("auto", "true")]);
/// assert!(Options::from_keywords(keywords).is_ok());
/// let refused = Options::from_keywords(Keywords::from_iter([("tolerance", "2")])).unwrap_err();
/// assert_eq!(refused.to_string(), "invalid value '2' for 'tolerance': expected a number from 0 up to 1");
/// ```
#[derive(Clone, Debug, Default)]
pub struct Keywords(Vec<(String, String)>);

/// A key comes once for each of its values.
impl<K: Into<String>, V: Into<String>> FromIterator<(K, V)> for Keywords {
    fn from_iter<I: IntoIterator<Item = (K, V)>>(pairs: I) -> Self {
        Self(pairs.into_iter().map(|(key, value)| (key.into(), value.into())).collect())
    }
}

impl Keywords {
    /// Takes out those that are keys of `T`.
    pub(crate) fn take<T: Keyed>(&mut self) -> Result<T, Error> {
        let mut target = T::default();
        for key in T::KEYS {
            let texts: Vec<_> = self.0.extract_if(.., |(name, _)| name == key.name).map(|(_, text)| text).collect();
            key.read(&mut target, &texts).map_err(Error::InvalidOptions)?;
        }
        Ok(target)
    }

    /// Refuses any that nothing has taken.
    pub(crate) fn finish(self) -> Result<(), Error> {
        self.0.into_iter().next().map_or(Ok(()), |(name, _)| Err(Error::UnknownOption(name)))
    }
}
