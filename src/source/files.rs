//! The files that a path stands for, for a command that reads them once.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::storage::{Entry, Storage, open_ahead, storage_of};
use crate::format::{FormatError, Purpose, Reader, TableOptions};

pub struct DataFile {
    pub path: PathBuf,
    storage: Arc<dyn Storage>,
    #[cfg(feature = "delta")]
    part: Option<super::delta::Part>,
}

/// A file, standard input as `-`, or the files of a folder, of a prefix in a bucket or of a table as it is now.
pub fn data_files(root: &Path) -> Result<Vec<DataFile>, (PathBuf, io::Error)> {
    let storage = storage_of(root, None).map_err(|error| (root.to_owned(), error))?;
    let plain = |path| DataFile {
        path,
        storage: storage.clone(),
        #[cfg(feature = "delta")]
        part: None,
    };
    if root == Path::new("-") {
        return Ok(vec![plain(root.to_owned())]);
    }
    let mut files = Vec::new();
    for entry in storage.walk(root) {
        match entry {
            Entry::File(path, _) => files.push(plain(path)),
            #[cfg(feature = "delta")]
            Entry::Delta(path) => {
                let parts = super::delta::current_parts(&storage, &path).map_err(|error| (path, error))?;
                files.extend(parts.into_iter().map(|part| DataFile { part: Some(part.clone()), ..plain(part.path) }));
            }
            #[cfg(not(feature = "delta"))]
            Entry::Delta(path) => return Err((path, crate::format::Lake::Delta.refusal(false))),
            Entry::Bad(path, error) => return Err((path, error)),
        }
    }
    Ok(files)
}

impl AsRef<Path> for DataFile {
    fn as_ref(&self) -> &Path {
        &self.path
    }
}

impl DataFile {
    /// A reader for each of the files, in turn.
    pub fn readers(
        files: &[Self],
        options: &TableOptions,
        purpose: Purpose,
    ) -> impl Iterator<Item = Result<Reader, FormatError>> {
        files.chunk_by(|a, b| Arc::ptr_eq(&a.storage, &b.storage)).flat_map(move |files| {
            let mut opened = open_ahead(&files[0].storage, files.iter().map(|file| file.path.clone()).collect());
            files.iter().map_while(move |it| {
                if it.path == Path::new("-") {
                    return Some(Reader::open(&it.path, options, purpose));
                }
                Some(opened.next()?.map_err(Into::into).and_then(|opened| it.read(opened.file, options, purpose)))
            })
        })
    }

    fn read(&self, file: std::fs::File, options: &TableOptions, purpose: Purpose) -> Result<Reader, FormatError> {
        #[cfg(feature = "delta")]
        if let Some(part) = &self.part {
            return part.read(file, &*self.storage, options, purpose);
        }
        Reader::from_file(file, &self.path, options, purpose)
    }
}
