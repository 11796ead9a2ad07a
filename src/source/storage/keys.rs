//! A flat list of keys, seen as a folder with files and tables in it.

use std::collections::BTreeMap;
use std::path::Path;

use super::contract::{Entry, Stamp};
use crate::format::{Lake, is_skipped, path_order};

/// The folder of the table that a key shows, with its closing slash.
fn table_of(key: &str) -> Option<(&str, Lake)> {
    let (folder, name) = key.rsplit_once('/')?;
    let (above, last) = folder.split_at(folder.rfind('/').map_or(0, |slash| slash + 1));
    Lake::ALL.into_iter().find(|lake| last == lake.folder() && lake.is_shown_by(name)).map(|lake| (above, lake))
}

/// The keys are relative to `root`.
pub fn entries(root: &Path, mut keys: Vec<(String, Stamp)>) -> Vec<Entry> {
    let is_visible = |key: &str| !key.split('/').any(is_skipped);
    keys.sort_by(|(a, _), (b, _)| path_order(a, b));
    let tables: BTreeMap<_, _> = keys.iter().filter_map(|(key, _)| table_of(key)).collect();
    let is_in_table = |key: &str| {
        let mut folder_ends = key.match_indices('/').map(|(slash, _)| slash + 1).chain([0]);
        folder_ends.any(|end| end < key.len() && tables.contains_key(&key[..end]))
    };
    let table = |(&folder, &lake): (&&str, &Lake)| {
        let path = if folder.is_empty() { root.to_owned() } else { root.join(folder.trim_end_matches('/')) };
        if lake == Lake::Delta { Entry::Delta(path) } else { Entry::Bad(path, lake.refusal(false)) }
    };
    let files = keys.iter().filter(|(key, _)| is_visible(key) && !is_in_table(key));
    let outer_tables = tables.iter().filter(|(folder, _)| is_visible(folder) && !is_in_table(folder));
    files.map(|(key, stamp)| Entry::File(root.join(key), *stamp)).chain(outer_tables.map(table)).collect()
}
