//! How a message names an option.
//!
//! Code names an option by its config key, as in `option("max_features")`. A program that spells options
//! another way, as the command line does, says so once, and every message follows.

use std::fmt;
use std::sync::OnceLock;

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Spelling {
    pub prefix: String,
    pub between_words: String,
    pub before_value: String,
}

static CHOSEN: OnceLock<Spelling> = OnceLock::new();

impl Spelling {
    /// The spelling of this process, unless it is that of the config keys.
    pub fn chosen() -> Option<&'static Self> {
        CHOSEN.get()
    }

    /// Makes this the spelling of the whole process. The first choice stands.
    pub fn choose(self) {
        CHOSEN.get_or_init(|| self);
    }
}

/// An option, and perhaps a value for it, ready to be put in a message.
#[derive(Clone, Copy, Debug)]
pub struct OptionName {
    key: &'static str,
    value: Option<&'static str>,
}

pub const fn option(key: &'static str) -> OptionName {
    OptionName { key, value: None }
}

impl OptionName {
    pub const fn set_to(self, value: &'static str) -> Self {
        Self { value: Some(value), ..self }
    }

    fn spelled(self, spelling: Option<&Spelling>) -> String {
        let (name, before_value) = match spelling {
            Some(Spelling { prefix, between_words, before_value }) => {
                (format!("{prefix}{}", self.key.replace('_', between_words)), before_value.as_str())
            }
            None => (self.key.to_owned(), "="),
        };
        match self.value {
            Some(value) => format!("{name}{before_value}{value}"),
            None => name,
        }
    }
}

impl fmt::Display for OptionName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.spelled(Spelling::chosen()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_option_is_its_key_unless_the_program_spells_it_otherwise() {
        let named = option("time_column").set_to("none");
        assert_eq!(named.spelled(None), "time_column=none");
        let spelling = Spelling { prefix: "/".into(), between_words: ".".into(), before_value: " ".into() };
        assert_eq!(named.spelled(Some(&spelling)), "/time.column none");
    }
}
