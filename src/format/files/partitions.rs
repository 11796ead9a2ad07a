//! Hive partitions: `key=value` folders that stand in for columns.

use std::path::Path;

use arrow_schema::DataType;

use crate::format::options::TableOptions;
use crate::format::roles::{FEATURE_COLUMNS, TIME_COLUMN, is_label_name};
use crate::rows::quoted;

/// What Hive calls the folder of rows whose value is null.
pub const NULL_VALUE: &str = "__HIVE_DEFAULT_PARTITION__";

#[derive(Clone)]
pub struct Partition {
    pub key: String,
    pub value: String,
    /// Its type, where a table's schema has it. It is then a column like any other.
    pub declared: Option<DataType>,
}

impl Partition {
    pub fn declared(key: &str, value: Option<&str>, kind: DataType) -> Self {
        let value = value.filter(|value| !value.is_empty()).unwrap_or(NULL_VALUE);
        Self { key: key.to_owned(), value: value.to_owned(), declared: Some(kind) }
    }

    /// Whether it may stand in for a column: the user names it, or it has a label's name.
    pub fn may_be_column(&self, options: &TableOptions) -> bool {
        options.names(&self.key) || (options.label.is_none() && is_label_name(&self.key))
    }

    /// Its writer took the column out of the table, and a user may well think that it is still there.
    pub fn warn_beside_table(&self, options: &TableOptions) {
        options.warnings.add(
            "partition",
            &self.key,
            format_args!(
                "the partition key {} is not used; to use it, name it in {FEATURE_COLUMNS} with the other features, or in {TIME_COLUMN}",
                quoted(&self.key)
            ),
        );
    }

    pub fn warn_beside_text(&self, options: &TableOptions) {
        options.warnings.add(
            "partition",
            &self.key,
            format_args!(
                "the partition key {} is not used for text files; to use it, write it into each row, or write Parquet and name it in {FEATURE_COLUMNS}",
                quoted(&self.key)
            ),
        );
    }
}

/// The `key=value` folders above a file.
pub fn partitions(path: &Path) -> Vec<Partition> {
    let folders = path.parent().into_iter().flatten().filter_map(|folder| folder.to_str()?.split_once('='));
    let decoded = |text| percent_encoding::percent_decode_str(text).decode_utf8_lossy().into_owned();
    folders.map(|(key, value)| Partition { key: decoded(key), value: decoded(value), declared: None }).collect()
}
