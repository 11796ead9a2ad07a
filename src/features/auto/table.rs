//! The recent rows that forests are grown on, each with the inputs that it had when it came.

use super::inputs::Inputs;

/// Older rows are dropped beyond either of these. More would make each growing slower, for little gain.
const MOST_ROWS: usize = 500_000;
const MOST_CELLS: usize = 40_000_000;
/// Measured while forests grow: a cell has a copy and a bin, and a row has slopes and scores.
const CELL_BYTES: usize = 16;
const ROW_BYTES: usize = 200;

#[derive(Clone, Default)]
pub struct Table {
    /// By the inputs' places. One may be shorter than the rest, and has gaps from there on.
    pub inputs: Vec<Vec<f32>>,
    pub levels: Vec<f32>,
    pub labels: Vec<f32>,
    pub weights: Vec<f32>,
    /// How far the model of the row's time was off or, after a restart, its forests. NaN if that is not known.
    pub residuals: Vec<f32>,
}

impl Table {
    pub fn len(&self) -> usize {
        self.labels.len()
    }

    pub fn peak_bytes(&self) -> usize {
        self.len() * ROW_BYTES + self.inputs.iter().map(Vec::len).sum::<usize>() * CELL_BYTES
    }

    pub fn push(&mut self, inputs: &Inputs, label: f32, weight: f32, residual: f32) {
        let row = self.len();
        self.inputs.resize_with(self.inputs.len().max(inputs.values.len()), Vec::new);
        for (column, &value) in self.inputs.iter_mut().zip(&inputs.values).filter(|(_, value)| !value.is_nan()) {
            column.resize(row, f32::NAN);
            column.push(value);
        }
        self.levels.push(inputs.level);
        self.labels.push(label);
        self.weights.push(weight);
        self.residuals.push(residual);
    }

    /// Drops the oldest rows that pass the limits, which this table shares with `tables - 1` others.
    pub fn trim(&mut self, tables: usize) {
        let width = self.inputs.iter().filter(|column| !column.is_empty()).count();
        self.keep(MOST_ROWS.min(MOST_CELLS / (tables * width).max(1)));
    }

    /// Drops all but the newest `rows`.
    pub fn keep(&mut self, rows: usize) {
        let dropped = self.len().saturating_sub(rows);
        let others = [&mut self.levels, &mut self.labels, &mut self.weights, &mut self.residuals];
        for column in self.inputs.iter_mut().chain(others) {
            column.drain(..dropped.min(column.len()));
        }
    }
}
