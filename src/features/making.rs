//! From a row as it was sent to the row that is scored, where options ask for more than its own columns.

use serde::{Deserialize, Serialize};

use super::auto::{FittedState, Reading, Recollection, key_of};
use super::record::Record;
use crate::format::TableOptions;
use crate::rows::{Batch, BatchBuilder, BatchRow, Fault, Millis};

/// What a model does to a row first.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Making {
    pub options: TableOptions,
    /// `None` where the columns are only rearranged.
    #[serde(rename = "recipe")]
    pub fitted: Option<FittedState>,
}

/// Applies what the user said of the columns, and returns the row's key. An ignored column may still be part of a
/// key or a product.
pub fn arrange(record: &mut Record<'_>, options: &TableOptions) -> Option<String> {
    record.reshape(options);
    let key = key_of(record, &options.key_columns);
    record.drop_ignored(options);
    key
}

impl Making {
    pub fn uses_time(&self) -> bool {
        self.fitted.as_ref().is_some_and(|fitted| fitted.newest.is_some())
    }

    /// How long after the last label the row is, if that is much further ahead than the model has learned to predict.
    pub fn stale_lead(&self, row: BatchRow<'_>) -> Option<Millis> {
        let fitted = self.fitted.as_ref()?;
        let mut record = Record::read(row);
        let key = arrange(&mut record, &self.options);
        let coded = fitted.columns.code(&record, key.as_deref());
        fitted.parts.first()?.history.stale_lead(&coded, record.time?, fitted.horizon)
    }

    /// A batch of the one row that is made.
    pub fn apply(&self, row: BatchRow<'_>) -> Result<Batch, Fault> {
        self.with_fitted(row, self.fitted.as_ref()).map(|(made, _)| made)
    }

    /// The same, and the [`Recollection`] that the row must be stored with to be learned as it is made now.
    pub fn apply_and_recall(&self, row: BatchRow<'_>) -> Result<(Batch, Vec<u8>), Fault> {
        let (made, readings) = self.with_fitted(row, self.fitted.as_ref())?;
        Ok((made, self.fitted.as_ref().map_or(Vec::new(), |fitted| Recollection::encode(fitted, &readings))))
    }

    /// The same with the row's own columns alone.
    pub fn arranged(&self, row: BatchRow<'_>) -> Result<Batch, Fault> {
        self.with_fitted(row, None).map(|(made, _)| made)
    }

    fn with_fitted(&self, row: BatchRow<'_>, fitted: Option<&FittedState>) -> Result<(Batch, Vec<Reading>), Fault> {
        let mut readings = Vec::new();
        let mut record = Record::read(row);
        let key = arrange(&mut record, &self.options);
        let mut out = BatchBuilder::default();
        record.write(&mut out)?;
        if let Some(fitted) = fitted {
            let coded = fitted.columns.code(&record, key.as_deref());
            for part in &fitted.parts {
                let reading = fitted.read(part, &coded, record.time, None);
                fitted.write(part, &reading, &mut out)?;
                readings.push(reading);
            }
        }
        out.end_row(row.place)?;
        Ok((out.finish(row.place), readings))
    }
}
