//! The entries of a Delta log, as far as a reader needs them.

use std::collections::HashMap;
use std::io;

use serde::Deserialize;

use super::vector::DeletionVector;
use crate::rows::quoted;

/// The columns of a checkpoint that these types are read from.
pub const COLUMNS: [&str; 7] = [
    "add.path",
    "add.partitionValues",
    "add.modificationTime",
    "add.deletionVector",
    "metaData",
    "protocol",
    "sidecar.path",
];

/// Those that are honoured, or that change nothing in how a file is read. A table's use of `columnMapping` is checked
/// with its metadata.
const READER_FEATURES: [&str; 9] = [
    "columnMapping",
    "deletionVectors",
    "timestampNtz",
    "typeWidening",
    "typeWidening-preview",
    "v2Checkpoint",
    "vacuumProtocolCheck",
    "variantType",
    "variantType-preview",
];
const READER_VERSION: u32 = 3;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Action {
    pub add: Option<FileAction>,
    pub remove: Option<FileAction>,
    pub meta_data: Option<Metadata>,
    pub protocol: Option<Protocol>,
    pub sidecar: Option<FileAction>,
}

#[derive(Clone, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct FileAction {
    /// A URI, which is usually relative to the table.
    pub path: String,
    pub partition_values: Option<HashMap<String, Option<String>>>,
    pub modification_time: Option<i64>,
    /// False where the same rows only move to other files.
    pub data_change: Option<bool>,
    pub deletion_vector: Option<DeletionVector>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Metadata {
    pub id: String,
    pub schema_string: String,
    pub partition_columns: Vec<String>,
    pub configuration: Option<HashMap<String, Option<String>>>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Protocol {
    min_reader_version: u32,
    reader_features: Option<Vec<String>>,
}

fn unsupported(what: &str) -> io::Error {
    io::Error::new(io::ErrorKind::Unsupported, format!("the Delta table uses {what}, which ansps cannot read"))
}

impl Protocol {
    pub fn check(&self) -> io::Result<()> {
        if self.min_reader_version > READER_VERSION {
            return Err(unsupported(&format!("reader version {}", self.min_reader_version)));
        }
        let unknown = self.reader_features.iter().flatten().find(|name| !READER_FEATURES.contains(&name.as_str()));
        unknown.map_or(Ok(()), |name| Err(unsupported(&format!("the feature {}", quoted(name)))))
    }
}

impl Metadata {
    pub fn check(&self) -> io::Result<()> {
        let mode = self.configuration.as_ref().and_then(|it| it.get("delta.columnMapping.mode")?.as_deref());
        if mode.is_some_and(|mode| mode != "none") { Err(unsupported("column mapping")) } else { Ok(()) }
    }
}
