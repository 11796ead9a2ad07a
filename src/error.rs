//! What the public API can fail with.

use std::path::PathBuf;

/// Why a call failed. Each message names the place, the cause and, where there is one, the option that helps.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// An option is out of its range, or contradicts another.
    #[error("{0}")]
    InvalidOptions(String),
    /// No option has this name.
    #[error("unexpected argument '{0}': no option has that name")]
    UnknownOption(String),
    /// The rows cannot be read as a whole, as when a table has no label column.
    #[error("{0}")]
    UnreadableRows(String),
    /// One row cannot be taken.
    #[error("row {row}: {cause}")]
    #[non_exhaustive]
    BadRow {
        /// Its number among the rows that were passed, from 1, as every message of ansps counts them.
        row: u64,
        /// What is wrong with it.
        cause: String,
    },
    /// Every row is sound, but together they give no model: there are none, say, or all have one label.
    #[error("{0}")]
    Unlearnable(String),
    /// A model's file cannot be read.
    #[error("cannot read the model {}: {cause}", path.display())]
    #[non_exhaustive]
    Read {
        /// The file.
        path: PathBuf,
        /// What the system said.
        cause: std::io::Error,
    },
    /// A model's file cannot be written.
    #[error("cannot write {}: {cause}", path.display())]
    #[non_exhaustive]
    Write {
        /// The file.
        path: PathBuf,
        /// What the system said.
        cause: std::io::Error,
    },
    /// The file is of another kind.
    #[error("{} is not an ansps model; pass a file that `ansps train` or a model's `save` wrote, or a checkpoint", .0.display())]
    NotAModel(PathBuf),
    /// The file is of another kind than a forecaster's.
    #[error("{} is not an ansps forecaster; pass a file that `ansps forecast` or a forecaster's `save` wrote", .0.display())]
    NotAForecaster(PathBuf),
    /// The file is a forecaster's, where a model was expected.
    #[error("{} is a forecaster, and scores no rows; open it with `ansps forecast` or as a `Forecaster`", .0.display())]
    IsAForecaster(PathBuf),
    /// The file was written by a later version of ansps.
    #[error("{} has model format version {found}, and this build reads up to version {known}; use a newer ansps", path.display())]
    #[non_exhaustive]
    NewerModel {
        /// The file.
        path: PathBuf,
        /// Its format version.
        found: u32,
        /// The latest version that this build reads.
        known: u32,
    },
    /// The file is cut short, or fails its checksum.
    #[error("the model {} is damaged: it is cut short or fails its checksum", .0.display())]
    DamagedModel(PathBuf),
    /// The export format cannot hold the model.
    #[error("{format} cannot hold this model: {reason}")]
    #[non_exhaustive]
    Export {
        /// The format's name.
        format: &'static str,
        /// What it lacks.
        reason: String,
    },
}

impl Error {
    pub(crate) fn bad_row(row: u64, cause: &dyn std::fmt::Display) -> Self {
        Self::BadRow { row, cause: cause.to_string() }
    }
}
