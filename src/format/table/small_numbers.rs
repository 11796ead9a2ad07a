//! Neighbouring columns of ordinary numbers, whose cells go into a row together.

use crate::rows::{BatchBuilder, ColumnGroup, Fault};

#[derive(Default)]
pub struct SmallNumbers {
    names: Vec<String>,
    /// Each column's values, from [`super::columns::Numbers::small`].
    values: Vec<Vec<f32>>,
    /// Takes over the values at the first row, so a name is looked up once a batch.
    groups: Vec<ColumnGroup>,
}

impl SmallNumbers {
    pub fn add(&mut self, name: String, values: Vec<f32>) {
        self.names.push(name);
        self.values.push(values);
    }

    pub fn value_count(&self) -> usize {
        self.values.iter().map(Vec::len).sum()
    }

    #[inline]
    pub fn read(&mut self, row: usize, out: &mut BatchBuilder) -> Result<(), Fault> {
        if self.groups.is_empty() {
            self.groups = out.column_groups(&self.names, &mut self.values)?;
        }
        for group in &self.groups {
            out.number_cells(group, row);
        }
        Ok(())
    }
}
