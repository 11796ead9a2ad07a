//! Which series a packed row is of, told from the categories of its key columns.

use std::hash::BuildHasher;

use foldhash::HashMap;
use foldhash::quality::FixedState;

use crate::rows::{Dictionary, Feature, Row};

/// Fewer rows than this cannot show that far labels are usual for them.
pub const LEAST_ROWS: usize = 3;

#[derive(Default)]
pub struct Keys {
    /// For each feature, whether it is a value of a key column.
    is_part: Vec<bool>,
    /// How many features there were when that was last brought up to date.
    noted: usize,
    rows: HashMap<u64, usize>,
}

impl Keys {
    pub fn note_features(&mut self, features: &Dictionary, key_columns: &[String]) {
        let is_part = |feature| {
            let Feature::Name(name) = feature else { return false };
            name.split_once('=').is_some_and(|(name, _)| key_columns.iter().any(|key| key.eq_ignore_ascii_case(name)))
        };
        self.is_part.resize(features.len(), false);
        for column in features.added_since(std::mem::replace(&mut self.noted, features.count())) {
            self.is_part[column] = is_part(features.feature(column as u32));
        }
    }

    /// `None` if the row has no value in any key column.
    pub fn of(&self, row: Row<'_>) -> Option<u64> {
        if self.is_part.is_empty() {
            return None;
        }
        let mut key = None;
        row.for_each(|column, _| {
            if self.is_part.get(column) == Some(&true) {
                *key.get_or_insert(0) ^= FixedState::default().hash_one(column);
            }
        });
        key
    }

    /// Counts a row, and says whether that has made its series old enough to be judged.
    pub fn count(&mut self, row: Row<'_>) -> bool {
        let Some(key) = self.of(row).filter(|_| row.weight() > 0.0) else { return false };
        let rows = self.rows.entry(key).or_default();
        *rows += 1;
        *rows == LEAST_ROWS
    }

    pub fn is_of_new_series(&self, row: Row<'_>) -> bool {
        self.of(row).and_then(|key| self.rows.get(&key)).is_some_and(|&rows| rows < LEAST_ROWS)
    }
}
