//! Why a file or a table cannot be taken now.

use std::path::Path;

use super::contract::SinkError;
use crate::format::{FileFormat, FormatError};
use crate::spelling::option;
use crate::store::WriteError;

#[derive(Debug, thiserror::Error)]
pub enum Failure {
    /// Its writer may still mend this.
    #[error("{0}")]
    Incomplete(&'static str),
    #[error("{0}")]
    Unwatched(String),
    #[error(transparent)]
    Io(#[from] std::io::Error),
    #[error(transparent)]
    Format(#[from] FormatError),
    #[error(transparent)]
    Limit(WriteError),
    /// Not the file's fault.
    #[error("it changed while it was read, or the store cannot take it now")]
    Interrupted,
    #[error("it may still be being written")]
    Unsettled,
}

impl Failure {
    pub fn unwatched(format: FileFormat) -> Self {
        Self::Unwatched(format!("its format is {format}, which is not among the {}", option("watch_formats")))
    }

    /// Names the file of a table that it is about.
    pub fn in_file(self, path: &Path) -> Self {
        match self {
            Self::Io(error) | Self::Format(FormatError::Io(error)) => {
                std::io::Error::new(error.kind(), format!("{path:?}: {error}")).into()
            }
            Self::Format(error) => FormatError::Layout(format!("{path:?}: {error}")).into(),
            other => other,
        }
    }

    pub fn not_parquet() -> Self {
        Self::Unwatched(format!(
            "it is not a Parquet file; name CSV or another text format in {}, or use `ansps send`",
            option("watch_formats")
        ))
    }
}

impl From<SinkError> for Failure {
    fn from(error: SinkError) -> Self {
        match error {
            SinkError::Format(error) => Self::Format(error),
            SinkError::Store(error @ WriteError::Limit { .. }) => Self::Limit(error),
            SinkError::Store(_) | SinkError::Stopping => Self::Interrupted,
        }
    }
}
