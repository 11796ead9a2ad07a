//! What a model says of rows that will be held for their labels.

use super::info::Task;
use super::linear::Model;
use crate::rows::{Batch, BatchRow, Fault, Served};

impl Model {
    /// Notes in `batch` what is said of each row that has an id and no label, unless another model has done so.
    pub(crate) fn serve(&self, batch: &mut Batch) {
        if !batch.needs_serving() {
            return;
        }
        let held = batch.rows().filter(|row| row.id.is_some() && !row.is_labelled());
        batch.served = held.filter_map(|row| Some((row.place, self.served(row).ok()?))).collect();
    }

    fn served(&self, row: BatchRow<'_>) -> Result<Served, Fault> {
        let conformed = self.conformed(row);
        let row = conformed.iter().flat_map(Batch::rows).next().unwrap_or(row);
        let (made, readings) = self.making.as_ref().map(|making| making.apply_and_recall(row)).transpose()?.unzip();
        let entries = self.prepare(made.iter().flat_map(Batch::rows).next().unwrap_or(row), |_, _| ());
        let prediction = self.score_entries(entries.iter().copied());
        let classes = self.info.classes.iter().filter(|_| self.info.task == Task::Multiclass);
        Ok(Served {
            scores: self.heads.iter().map(|head| Self::score_of(head, entries.iter().copied())).collect(),
            classes: classes.map(|class| Served::key(&class.to_string())).collect(),
            interval: prediction.lower.zip(prediction.upper),
            readings: readings.unwrap_or_default(),
        })
    }
}
