//! Finds a file bad if its labels do not fit the task.

use crate::format::FormatError;
use crate::learner::LabelValidator;
use crate::rows::{Batch, Fault};

/// Labels that the task refuses are strays up to this many rows, or one row in this many. More mean that
/// the daemon has the wrong options, and a file that was taken in part could never be taken again.
const STRAYS: u64 = 20;

/// Fails a file's batches once too many of their labels do not fit the task.
pub struct LabelCheck {
    validator: LabelValidator,
    /// The rows that have a label to check, if none of those still to come is rejected by the reader.
    rows: u64,
    refused: u64,
    first: Option<Fault>,
}

impl LabelCheck {
    pub fn new(rows: u64, validator: LabelValidator) -> Self {
        Self { rows, validator, refused: 0, first: None }
    }

    pub fn check(&mut self, mut batch: Batch) -> Result<Batch, FormatError> {
        self.rows = self.rows.saturating_sub(batch.rejections.len() as u64);
        self.validator.respell(&mut batch);
        let mut validator = self.validator.for_batch();
        for row in batch.rows().filter(|row| row.is_labelled() || row.id.is_none()) {
            if let Err(fault) = validator.admit(row, |_| Ok(())) {
                self.refused += 1;
                self.first.get_or_insert(fault);
            }
        }
        match &self.first {
            Some(fault) if self.refused > STRAYS.max(self.rows / STRAYS) => Err(FormatError::Layout(format!(
                "the labels of {} rows do not fit the task, so none of its rows is stored: {fault}",
                self.refused
            ))),
            _ => Ok(batch),
        }
    }
}
