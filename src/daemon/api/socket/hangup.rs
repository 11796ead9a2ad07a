//! The end of a connection.

use std::io;

/// Why a connection ends before its client is done.
pub enum Hangup {
    /// The client is told this first.
    Refused(String),
    Broken,
}

impl From<io::Error> for Hangup {
    fn from(_: io::Error) -> Self {
        Self::Broken
    }
}

impl Hangup {
    pub fn because(cause: impl ToString) -> Self {
        Self::Refused(cause.to_string())
    }
}
