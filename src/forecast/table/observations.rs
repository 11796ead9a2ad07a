//! Rows by series, as they came. They are all that a forecaster must keep: the rest is made from them.

use serde::{Deserialize, Serialize};

use crate::features::calendar::{Holiday, Stamp};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Observations {
    pub label: String,
    /// The time's column, or its parts.
    pub time: Vec<String>,
    /// The zone of its type.
    pub zone: Option<String>,
    pub keys: Vec<Key>,
    pub columns: Vec<Column>,
    /// The distinct times, which series mostly share.
    pub stamps: Vec<Stamp>,
    pub tracks: Vec<Track>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Key {
    pub name: String,
    pub is_integer: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Column {
    pub name: String,
    /// What its codes stand for. A column of numbers has none.
    pub texts: Vec<String>,
}

/// The rows of one series, in the order of their arrival.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Track {
    /// A null is empty.
    pub key: Vec<String>,
    pub stamps: Vec<u32>,
    /// NaN is a null, here and in the cells.
    pub labels: Vec<f64>,
    /// For each column. Nulls at the end are left off.
    pub cells: Vec<Vec<f32>>,
}

impl Track {
    pub fn cell(&self, column: usize, row: usize) -> f32 {
        self.cells.get(column).and_then(|cells| cells.get(row)).copied().unwrap_or(f32::NAN)
    }
}

impl Observations {
    pub fn column(&self, name: &str) -> Option<usize> {
        self.columns.iter().position(|column| column.name.eq_ignore_ascii_case(name))
    }

    /// Each row of a table of dates as a holiday. Its name is in the first column of text.
    pub fn holidays(&self) -> Vec<Holiday> {
        let names = self.column("name").or(self.columns.iter().position(|column| !column.texts.is_empty()));
        let mut holidays = Vec::new();
        for track in &self.tracks {
            let keys = self.keys.iter().map(|key| key.name.clone()).zip(track.key.clone());
            let region: Vec<_> = keys.filter(|(_, value)| !value.is_empty()).collect();
            for (row, &stamp) in track.stamps.iter().enumerate() {
                let code = names.map(|column| (column, track.cell(column, row))).filter(|(_, code)| !code.is_nan());
                let name = code.and_then(|(column, code)| self.columns[column].texts.get(code as usize)).cloned();
                let day = self.stamps[stamp as usize].own_day();
                holidays.push(Holiday { day, name: name.unwrap_or_default(), region: region.clone() });
            }
        }
        holidays
    }

    /// Whether observations that were read back are safe to use.
    pub fn is_sound(&self) -> bool {
        let are_codes = |(cells, column): (&Vec<f32>, &Column)| {
            column.texts.is_empty() || cells.iter().all(|&code| code.is_nan() || (code as usize) < column.texts.len())
        };
        self.stamps.iter().all(|stamp| stamp.is_in_range())
            && self.tracks.iter().all(|track| {
                (track.key.len(), track.labels.len()) == (self.keys.len(), track.stamps.len())
                    && track.stamps.iter().all(|&stamp| (stamp as usize) < self.stamps.len())
                    && track.labels.iter().all(|&label| !(label as f32).is_infinite())
                    && track.cells.iter().zip(&self.columns).all(are_codes)
            })
    }
}
