//! Deletion vectors: the rows of a data file that no longer count.

use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use roaring::RoaringTreemap;
use serde::Deserialize;

use crate::source::storage::Storage;

/// Stands before a bitmap in Roaring's portable format.
const MAGIC: u32 = 1_681_511_377;
/// The length of a UUID in Z85.
const UUID_CHARS: usize = 20;

#[derive(Clone, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct DeletionVector {
    storage_type: String,
    path_or_inline_dv: String,
    offset: Option<u32>,
    size_in_bytes: u32,
    cardinality: u64,
}

fn damaged(cause: &str) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, format!("its deletion vector {cause}"))
}

/// The file that a URI in the log names.
pub fn resolve(root: &Path, uri: &str) -> PathBuf {
    let decoded = percent_encoding::percent_decode_str(uri).decode_utf8_lossy();
    match decoded.strip_prefix("file://").or(decoded.strip_prefix("file:")) {
        Some(path) => path.into(),
        None if uri.contains("://") => decoded.as_ref().into(),
        None => root.join(decoded.as_ref()),
    }
}

impl DeletionVector {
    /// Tells it from the other vectors of one file.
    pub fn id(&self) -> String {
        format!("{}{}@{}", self.storage_type, self.path_or_inline_dv, self.offset.unwrap_or(0))
    }

    /// The rows are counted from 0.
    pub fn read(&self, root: &Path, storage: &dyn Storage) -> io::Result<RoaringTreemap> {
        let z85 = |text: &str| z85::decode(text).map_err(|_| damaged("is not named in Z85"));
        let text = self.path_or_inline_dv.as_str();
        let bytes = match (self.storage_type.as_str(), text.split_at_checked(text.len().wrapping_sub(UUID_CHARS))) {
            ("i", _) => z85(text)?,
            ("p", _) => self.read_file(&resolve(root, text), storage)?,
            ("u", Some((folder, uuid))) => {
                let uuid = u128::from_be_bytes(z85(uuid)?.try_into().map_err(|_| damaged("has no UUID"))?);
                let hex = format!("{uuid:032x}");
                let uuid = [&hex[..8], &hex[8..12], &hex[12..16], &hex[16..20], &hex[20..]].join("-");
                self.read_file(&root.join(folder).join(format!("deletion_vector_{uuid}.bin")), storage)?
            }
            _ => return Err(damaged("is stored in an unknown way")),
        };
        let bitmap = bytes.strip_prefix(&MAGIC.to_le_bytes()).ok_or_else(|| damaged("is in an unknown format"))?;
        let rows = RoaringTreemap::deserialize_from(bitmap).ok().filter(|rows| rows.len() == self.cardinality);
        rows.ok_or_else(|| damaged("does not hold the rows that the log declares"))
    }

    /// In a file, a vector stands between its length and its checksum.
    fn read_file(&self, path: &Path, storage: &dyn Storage) -> io::Result<Vec<u8>> {
        let file = storage.open(path)?.file;
        let start = u64::from(self.offset.unwrap_or(1)) + 4;
        let size = self.size_in_bytes as usize;
        if start + size as u64 + 4 > file.metadata()?.len() {
            return Err(damaged("is cut short"));
        }
        let mut bytes = vec![0; size + 4];
        file.read_exact_at(&mut bytes, start)?;
        let checksum = bytes.split_off(size);
        if checksum == crc32fast::hash(&bytes).to_be_bytes() { Ok(bytes) } else { Err(damaged("fails its checksum")) }
    }
}
