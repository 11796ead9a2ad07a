//! What the forests of its time said of each row. With this, a restart need not grow them all again.

use bytes::BufMut;
use serde::{Deserialize, Serialize};

use super::ensemble::BasePrediction;

#[derive(Default)]
pub struct Journal {
    /// The store's number for the first row that it speaks of.
    first_row: u64,
    /// For each row 1, or 0 if it still waits for its features.
    marks: Vec<u8>,
    /// For each part, by rows.
    base_predictions: Vec<Vec<[f32; 4]>>,
}

/// How much a saved journal holds.
#[derive(Serialize, Deserialize)]
pub struct Extent {
    first_row: u64,
    rows: usize,
    parts: Vec<usize>,
}

impl Journal {
    pub fn starting_at(first_row: u64) -> Self {
        Self { first_row, ..Self::default() }
    }

    fn index(&self, number: u64) -> Option<usize> {
        number.checked_sub(self.first_row).map(|index| index as usize)
    }

    pub fn note(&mut self, number: u64, base_predictions: &[BasePrediction]) {
        let Some(index) = self.index(number) else { return };
        self.marks.resize(self.marks.len().max(index + 1), 0);
        self.marks[index] = 1;
        self.base_predictions.resize_with(self.base_predictions.len().max(base_predictions.len()), Vec::new);
        for (part, &base_prediction) in self.base_predictions.iter_mut().zip(base_predictions) {
            part.resize(part.len().max(index + 1), BasePrediction::NONE.numbers());
            part[index] = base_prediction.numbers();
        }
    }

    pub fn has(&self, number: u64) -> bool {
        self.index(number).and_then(|index| self.marks.get(index)).is_some_and(|&mark| mark > 0)
    }

    /// One for each part, or none at all if the row is new.
    pub fn base_predictions(&self, number: u64) -> Vec<BasePrediction> {
        let Some(index) = self.index(number).filter(|_| self.has(number)) else { return Vec::new() };
        self.base_predictions
            .iter()
            .map(|part| part.get(index).copied().map_or(BasePrediction::NONE, BasePrediction::from_numbers))
            .collect()
    }

    pub fn drop_before(&mut self, first_kept: u64) {
        let Some(dropped) = self.index(first_kept) else { return };
        self.first_row = first_kept;
        self.marks.drain(..dropped.min(self.marks.len()));
        for part in &mut self.base_predictions {
            part.drain(..dropped.min(part.len()));
        }
    }

    /// Follows rows that have closed up: `dropped` before its first, and `kept` from there on. It must have no base predictions.
    pub fn close_up(&mut self, dropped: u64, kept: u64) {
        self.first_row -= dropped;
        self.marks.truncate(self.marks.len().saturating_sub(kept as usize));
    }

    pub fn save(&self, out: &mut Vec<u8>) -> Extent {
        out.put_slice(&self.marks);
        for part in &self.base_predictions {
            out.put_slice(bytemuck::cast_slice(part));
        }
        Extent {
            first_row: self.first_row,
            rows: self.marks.len(),
            parts: self.base_predictions.iter().map(Vec::len).collect(),
        }
    }

    pub fn restore(extent: &Extent, bytes: &mut &[u8]) -> Option<Self> {
        let marks = bytes.split_off(..extent.rows)?.to_vec();
        let part = |&rows: &usize| {
            let part = bytes.split_off(..rows.checked_mul(size_of::<BasePrediction>())?)?;
            Some(part.chunks_exact(size_of::<BasePrediction>()).map(bytemuck::pod_read_unaligned).collect())
        };
        let base_predictions = extent.parts.iter().map(part).collect::<Option<_>>()?;
        Some(Self { first_row: extent.first_row, marks, base_predictions })
    }
}
