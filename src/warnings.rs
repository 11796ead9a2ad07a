//! Doubts about the data that the user should hear once: in the log, and in a daemon's status.

use std::fmt::Display;
use std::sync::{Arc, PoisonError, RwLock};

/// Of each kind only this many are kept, so that a table of a thousand odd columns cannot bury the rest.
const MOST_OF_A_KIND: usize = 10;

#[derive(Debug)]
struct Warning {
    kind: &'static str,
    subject: String,
    message: String,
}

/// A clone adds to the same list.
#[derive(Clone, Debug, Default)]
pub struct Warnings(Arc<RwLock<Vec<Warning>>>);

impl Warnings {
    /// Logs and keeps the message, unless one of this `kind` about this `subject` stands already. The subject
    /// is usually a column. Users' text in the message must be quoted.
    pub fn add(&self, kind: &'static str, subject: &str, message: impl Display) {
        let is_new = |all: &[Warning]| {
            let mut of_kind = all.iter().filter(|warning| warning.kind == kind);
            of_kind.clone().count() < MOST_OF_A_KIND && of_kind.all(|warning| warning.subject != subject)
        };
        // Every row of an input may come here, so a repeat takes only the shared lock.
        if !is_new(&self.0.read().unwrap_or_else(PoisonError::into_inner)) {
            return;
        }
        let mut all = self.0.write().unwrap_or_else(PoisonError::into_inner);
        if is_new(&all) {
            tracing::warn!("{message}");
            all.push(Warning { kind, subject: subject.to_owned(), message: message.to_string() });
        }
    }

    /// Takes a warning back, because its cause has gone.
    pub fn withdraw(&self, kind: &'static str, subject: &str) {
        let mut all = self.0.write().unwrap_or_else(PoisonError::into_inner);
        all.retain(|warning| warning.kind != kind || warning.subject != subject);
    }

    /// Oldest first.
    pub fn messages(&self) -> Vec<String> {
        self.0.read().unwrap_or_else(PoisonError::into_inner).iter().map(|warning| warning.message.clone()).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_warning_stands_once_until_it_is_withdrawn_and_no_kind_buries_another() {
        let warnings = Warnings::default();
        for column in (0..100).chain(0..100) {
            warnings.clone().add("odd", &column.to_string(), column);
        }
        warnings.add("other", "0", "last");
        warnings.withdraw("odd", "0");
        assert_eq!(warnings.messages(), ["1", "2", "3", "4", "5", "6", "7", "8", "9", "last"]);
    }
}
