//! Up to 64 columns of a table's numbers, looked at a column at a time so that a row takes few steps.

use std::ops::Range;

/// Columns that follow each other in a batch.
pub struct ColumnGroup {
    first: u32,
    /// For each column, a value for each row. It is NaN for a null, or too small for `f32` to have lost a digit.
    values: Vec<Vec<f32>>,
    /// For each row, a bit for each column whose value is not null, and one for each that is not 0 either.
    filled: Vec<u64>,
    nonzero: Vec<u64>,
}

impl ColumnGroup {
    pub(crate) fn new(first: u32, rows: usize) -> Self {
        Self { first, values: Vec::new(), filled: vec![0; rows], nonzero: vec![0; rows] }
    }

    pub(crate) fn can_add(&self, column: u32) -> bool {
        self.values.len() < u64::BITS as usize && column == self.first + self.values.len() as u32
    }

    pub(crate) fn add(&mut self, values: Vec<f32>) {
        let bit = self.values.len();
        for ((filled, nonzero), value) in self.filled.iter_mut().zip(&mut self.nonzero).zip(&values) {
            *filled |= u64::from(!value.is_nan()) << bit;
            *nonzero |= u64::from(value.abs() > 0.0) << bit;
        }
        self.values.push(values);
    }

    /// Appends the columns and values of the row's numbers that are not 0.
    #[inline(always)]
    pub(crate) fn write_entries(&self, row: usize, columns: &mut Vec<u32>, values: &mut Vec<f32>) {
        let mut bits = self.nonzero[row];
        let start = columns.len();
        columns.extend((0..bits.count_ones()).map(|_| {
            let at = bits.trailing_zeros();
            bits &= bits - 1;
            self.first + at
        }));
        values.extend(columns[start..].iter().map(|column| self.values[(column - self.first) as usize][row]));
    }

    /// The columns in which the row has a number.
    #[inline(always)]
    pub(crate) fn filled(&self, row: usize) -> impl Iterator<Item = Range<u32>> {
        let mut bits = self.filled[row];
        std::iter::from_fn(move || {
            let start = (bits != 0).then(|| bits.trailing_zeros())?;
            let end = start + (bits >> start).trailing_ones();
            bits &= u64::MAX.unbounded_shl(end);
            Some(self.first + start..self.first + end)
        })
    }
}
