//! Neighbouring columns of ordinary numbers, whose cells go into a row together.

use crate::rows::{BatchBuilder, Fault, Stretch};

#[derive(Default)]
pub struct SmallNumbers {
    names: Vec<String>,
    /// Each column's values, from [`super::columns::Numbers::small`].
    values: Vec<Vec<f32>>,
    /// Takes over the values at the first row, so a name is looked up once a batch.
    stretches: Vec<Stretch>,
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
        if self.stretches.is_empty() {
            self.stretches = out.stretches(&self.names, &mut self.values)?;
        }
        for stretch in &self.stretches {
            out.number_cells(stretch, row);
        }
        Ok(())
    }
}
