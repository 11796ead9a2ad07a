//! One data file of a table, with what the log says of it.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::vector::DeletionVector;
use crate::format::{FormatError, Partition, Purpose, Reader, TableOptions};
use crate::source::storage::Storage;

#[derive(Clone)]
pub struct Part {
    pub path: PathBuf,
    /// The same file under another deletion vector is another part.
    pub(super) key: String,
    pub(super) root: Arc<Path>,
    pub(super) written: i64,
    pub(super) partitions: Vec<Partition>,
    pub(super) vector: Option<DeletionVector>,
}

impl Part {
    /// `file` is the one at its path.
    pub fn read(
        &self,
        file: File,
        storage: &dyn Storage,
        options: &TableOptions,
        purpose: Purpose,
    ) -> Result<Reader, FormatError> {
        let reader = Reader::from_part(file, self.partitions.clone(), options, purpose)?;
        Ok(match self.vector.as_ref().map(|vector| vector.read(&self.root, storage)).transpose()? {
            Some(deleted) => reader.without(move |number| deleted.contains(number - 1)),
            None => reader,
        })
    }
}
