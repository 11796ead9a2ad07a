//! Hive partitions: `key=value` folders that stand in for columns.

use std::path::Path;

use super::options::TableOptions;
use super::roles::is_label_name;

/// What Hive calls the folder of rows whose value is null.
pub const NULL_VALUE: &str = "__HIVE_DEFAULT_PARTITION__";

pub struct Partition {
    pub key: String,
    pub value: String,
}

impl Partition {
    /// Whether it may stand in for a column: the user names it, or it has a label's name.
    pub fn may_be_column(&self, options: &TableOptions) -> bool {
        options.names(&self.key) || (options.label.is_none() && is_label_name(&self.key))
    }
}

/// The `key=value` folders above a file.
pub fn partitions(path: &Path) -> Vec<Partition> {
    let folders = path.parent().into_iter().flatten().filter_map(|folder| folder.to_str()?.split_once('='));
    let decoded = |text| percent_encoding::percent_decode_str(text).decode_utf8_lossy().into_owned();
    folders.map(|(key, value)| Partition { key: decoded(key), value: decoded(value) }).collect()
}
