//! What a reader found a table of series to hold, which its rows do not say.

use std::sync::{Arc, Mutex, PoisonError};

use arrow_schema::DataType;

#[derive(Clone, Debug, Default)]
pub struct Columns {
    pub label: Option<String>,
    /// One name, or those of the time's parts.
    pub time: Vec<String>,
    /// The zone of the time's type.
    pub zone: Option<String>,
    /// The keys and the features, each with whether it holds integers.
    pub others: Vec<(String, bool)>,
}

/// The [`Columns`] of all the tables read so far. A clone shares them.
#[derive(Clone, Debug, Default)]
pub struct SeenColumns(Arc<Mutex<Columns>>);

impl SeenColumns {
    /// Takes in one table. `time` has its one column or its parts, and types are those of a dictionary's values.
    pub(super) fn note(&self, label: Option<&str>, time: &[(&str, &DataType)], others: &[(&str, &DataType)]) {
        let mut seen = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        seen.label = seen.label.take().or(label.map(Into::into));
        if seen.time.is_empty() {
            seen.time = time.iter().map(|&(name, _)| name.into()).collect();
        }
        if let Some((_, DataType::Timestamp(_, Some(zone)))) = time.first() {
            seen.zone.get_or_insert_with(|| zone.to_string());
        }
        for &(name, kind) in others {
            match seen.others.iter_mut().find(|(other, _)| other == name) {
                Some((_, is_integer)) => *is_integer &= kind.is_integer(),
                None => seen.others.push((name.into(), kind.is_integer())),
            }
        }
    }

    pub fn get(&self) -> Columns {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }
}
