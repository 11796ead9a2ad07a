//! The window of rows that is trained on.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

/// Which rows are trained on. All are kept regardless.
#[non_exhaustive]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Window {
    /// Every row.
    #[default]
    All,
    /// This many of the latest rows.
    Rows(u64),
    /// The rows of this latest stretch of time, such as the last 30 days.
    Age(Duration),
    /// Several windows at once, blended by how well each has predicted rows that came after a fit.
    Auto,
}

impl FromStr for Window {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match (text, text.parse(), humantime::parse_duration(text)) {
            ("all", ..) => Ok(Self::All),
            ("auto", ..) => Ok(Self::Auto),
            (_, Ok(rows @ 1..), _) => Ok(Self::Rows(rows)),
            (.., Ok(age)) if age.as_millis() > 0 => Ok(Self::Age(age)),
            _ => Err("expected all, auto, a number of rows such as 100000, or a duration such as 30d".into()),
        }
    }
}

impl fmt::Display for Window {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::All => f.write_str("all"),
            Self::Auto => f.write_str("auto"),
            Self::Rows(rows) => rows.fmt(f),
            Self::Age(age) => humantime::format_duration(*age).fmt(f),
        }
    }
}
