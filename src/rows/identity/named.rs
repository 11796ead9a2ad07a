//! A row under its own names, which needs no vocabulary. So a row that waits for its label adds nothing to the model.

use serde::{Deserialize, Serialize};

use crate::rows::label::Label;
use crate::rows::names::dictionary::Dictionary;
use crate::rows::packing::packed::Row;
use crate::rows::read::batch::{Batch, BatchRow};
use crate::rows::read::builder::BatchBuilder;
use crate::rows::read::cells::Cells;
use crate::rows::read::rejection::Fault;
use crate::rows::time::Millis;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct NamedRow<'a> {
    pub weight: f32,
    pub time: Option<Millis>,
    is_from_table: bool,
    #[serde(borrow)]
    pub content: Cells<'a>,
}

impl<'a> NamedRow<'a> {
    pub fn read(row: BatchRow<'a>) -> Self {
        let content = row.cells().unwrap_or_else(|| Cells { cells: Vec::new(), others: row.entries().collect() });
        Self { weight: row.weight, time: row.time, is_from_table: row.is_from_table(), content }
    }

    pub fn stored(row: Row<'a>, features: &'a Dictionary) -> Self {
        let named = |(column, value)| (features.feature(column), value);
        let sparse = || Cells { cells: Vec::new(), others: row.to_entries().into_iter().map(named).collect() };
        let content = row.cells(features).unwrap_or_else(sparse);
        Self { weight: row.weight(), time: row.time(), is_from_table: row.trailer().is_some(), content }
    }

    /// A hash of the features that does not depend on their order.
    pub fn digest(&self) -> u64 {
        let hash =
            |part: &dyn Fn() -> postcard::Result<Vec<u8>>| xxhash_rust::xxh3::xxh3_64(&part().unwrap_or_default());
        let cells = self.content.cells.iter().map(|cell| hash(&|| postcard::to_allocvec(cell)));
        let others = self.content.others.iter().map(|entry| hash(&|| postcard::to_allocvec(entry)));
        cells.chain(others).fold(0, u64::wrapping_add)
    }

    /// A batch of this one row.
    pub fn to_batch(&self, id: &str, label: Option<&Label>, place: u64) -> Result<Batch, Fault> {
        let mut out = BatchBuilder::with_capacity(1, self.content.cells.len() + self.content.others.len());
        out.id(id)?;
        match label {
            Some(label) => out.label_and_weight(label, self.weight),
            None => out.weight(self.weight.into())?,
        }
        if let Some(time) = self.time {
            out.time(time);
        }
        if self.is_from_table {
            out.table_row();
        }
        for cell in &self.content.cells {
            out.cell(*cell)?;
        }
        for &(feature, value) in &self.content.others {
            out.feature(feature, value.into())?;
        }
        out.end_row(place)?;
        Ok(out.finish(place))
    }
}

/// A batch that gives each of the `ids` this label, and has no features.
pub fn late_labels(ids: &[impl AsRef<str>], label: &Label) -> Batch {
    let mut out = BatchBuilder::default();
    for (id, place) in ids.iter().zip(1..) {
        out.label_and_weight(label, 1.0);
        if let Err(fault) = out.id(id.as_ref()).and_then(|()| out.end_row(place)) {
            out.reject(fault.at(place));
        }
    }
    out.finish(ids.len() as u64)
}
