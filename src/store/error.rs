//! What can go wrong in opening a store, and in writing to one.

use std::io;
use std::path::{Path, PathBuf};

use super::log::seal::Novelty;
use crate::spelling::option;

/// A place where a file does not hold what was written to it.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{} is damaged at offset {offset}: {cause}", file.display())]
pub struct Damage {
    pub file: PathBuf,
    pub offset: usize,
    pub cause: &'static str,
}

#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    #[error("{}: {cause}", path.display())]
    Io { path: PathBuf, cause: io::Error },
    #[error("the data folder {} is in use by another ansps process; stop it, or choose another {}", .0.display(), option("data_dir"))]
    Locked(PathBuf),
    #[error("there is no store in {}; pass the daemon's {}", .0.display(), option("data_dir"))]
    Missing(PathBuf),
    #[error("{} has {found}; use a newer ansps", file.display())]
    Newer { file: PathBuf, found: Novelty },
    #[error("{damage}. Nothing was changed. To save every readable row, run: ansps store repair {} {}", option("data_dir"), data_dir.display())]
    Damaged { damage: Damage, data_dir: PathBuf },
    #[error(transparent)]
    Write(#[from] WriteError),
}

/// Adds the path to an I/O error.
pub fn at(path: &Path) -> impl FnOnce(io::Error) -> StoreError {
    move |cause| StoreError::Io { path: path.to_owned(), cause }
}

/// Why rows were refused. None of them was stored.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum WriteError {
    #[error("the store cannot write: {0}; send the rows again later")]
    Failed(String),
    #[error("the store is full: it has reached its quota of {quota} bytes ({})", option("store_quota"), quota = .0)]
    Quota(u64),
    /// After a failed fsync the kernel may have dropped the data, and a second fsync would not say so.
    #[error("the store has stopped writing: {0}; check the disk and restart the daemon")]
    Stopped(String),
    #[error("earlier rows from this source were not stored; go on from number {next}")]
    OutOfOrder { next: u64 },
    #[error("this Idempotency-Key was used for other rows; nothing was stored")]
    KeyTaken,
    /// A file has met a limit. Unlike the other cases, the rows before `place` are stored.
    #[error("row {place} and all after it are not stored, and can follow once there is room: {cause}")]
    Limit { place: u64, cause: String },
}

impl WriteError {
    /// How every message starts that is about the store's health, rather than about the rows.
    pub const PREFIX: &str = "the store ";

    pub fn failed(error: io::Error) -> Self {
        Self::Failed(error.to_string())
    }
}
