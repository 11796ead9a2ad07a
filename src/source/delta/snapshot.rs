//! The files that make up one version of a table.

use std::collections::HashMap;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow_schema::{DataType, TimeUnit};
use serde_json::Value;

use super::actions::{Action, FileAction, Metadata};
use super::part::Part;
use super::vector::resolve;
use crate::format::{Partition, path_order};

pub struct Snapshot {
    pub version: u64,
    /// Empty until the log has given it. A table that is made anew has another.
    pub id: String,
    /// Those that the commits since the last checkpoint had removed, when it was read.
    pub former_files: Vec<PathBuf>,
    root: Arc<Path>,
    partition_columns: Vec<(String, DataType)>,
    parts: HashMap<String, Part>,
}

/// The parts whose rows a commit has changed.
#[derive(Default)]
pub struct Change {
    pub removed: Vec<Part>,
    pub added: Vec<Part>,
}

/// Oldest first, and the same at every reading.
fn sort(parts: &mut [Part]) {
    parts.sort_by(|a, b| a.written.cmp(&b.written).then_with(|| path_order(&a.key, &b.key)));
}

/// What a partition's text is read as.
fn partition_type(name: &str) -> DataType {
    match name {
        "byte" | "short" | "integer" | "long" => DataType::Int64,
        "float" | "double" => DataType::Float64,
        "boolean" => DataType::Boolean,
        "date" => DataType::Date32,
        "timestamp" | "timestamp_ntz" => DataType::Timestamp(TimeUnit::Microsecond, None),
        _ if name.starts_with("decimal") => DataType::Float64,
        _ => DataType::Utf8View,
    }
}

impl Snapshot {
    pub fn empty(root: &Path) -> Self {
        Self {
            version: 0,
            id: String::new(),
            former_files: Vec::new(),
            root: root.into(),
            partition_columns: Vec::new(),
            parts: HashMap::new(),
        }
    }

    pub fn parts(&self) -> Vec<Part> {
        let mut parts: Vec<_> = self.parts.values().cloned().collect();
        sort(&mut parts);
        parts
    }

    /// Moves on by the actions of a commit or a checkpoint, whose order means nothing.
    pub fn apply(&mut self, version: u64, actions: &[Action]) -> io::Result<Change> {
        self.version = version;
        for action in actions {
            action.protocol.iter().try_for_each(|protocol| protocol.check())?;
            action.meta_data.iter().try_for_each(|metadata| self.describe(metadata))?;
        }
        let mut change = Change::default();
        for file in actions.iter().filter_map(|action| action.remove.as_ref()) {
            let removed = self.parts.remove(&self.part(file).key);
            change.removed.extend(removed.filter(|_| file.data_change != Some(false)));
        }
        for file in actions.iter().filter_map(|action| action.add.as_ref()) {
            let part = self.part(file);
            // A writer adds a file again to give it new statistics.
            let is_new = self.parts.insert(part.key.clone(), part.clone()).is_none();
            change.added.extend((is_new && file.data_change != Some(false)).then_some(part));
        }
        sort(&mut change.added);
        Ok(change)
    }

    fn describe(&mut self, metadata: &Metadata) -> io::Result<()> {
        metadata.check()?;
        let schema: Value = serde_json::from_str(&metadata.schema_string)?;
        let typed = |name: &String| {
            let field = schema["fields"].as_array().into_iter().flatten().find(|field| field["name"] == **name);
            (name.clone(), partition_type(field.and_then(|field| field["type"].as_str()).unwrap_or_default()))
        };
        self.partition_columns = metadata.partition_columns.iter().map(typed).collect();
        self.id = metadata.id.clone();
        Ok(())
    }

    fn part(&self, file: &FileAction) -> Part {
        let partition = |(name, kind): &(String, DataType)| {
            let value = file.partition_values.as_ref().and_then(|values| values.get(name)?.as_deref());
            Partition::declared(name, value, kind.clone())
        };
        let vector = file.deletion_vector.as_ref().map(|vector| vector.id()).unwrap_or_default();
        Part {
            path: resolve(&self.root, &file.path),
            key: format!("{} {vector}", resolve(Path::new(""), &file.path).display()),
            root: self.root.clone(),
            written: file.modification_time.unwrap_or(0),
            partitions: self.partition_columns.iter().map(partition).collect(),
            vector: file.deletion_vector.clone(),
        }
    }
}
