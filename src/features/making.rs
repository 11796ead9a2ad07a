//! From a row as it was sent to the row that is scored, where options ask for more than its own columns.

use serde::{Deserialize, Serialize};

use super::auto::{Reading, Recipe, Recollection, key_of};
use super::record::Record;
use crate::format::TableOptions;
use crate::rows::{Batch, BatchBuilder, BatchRow, Fault, Millis};

/// What a model does to a row first.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Making {
    pub options: TableOptions,
    /// `None` where the columns are only rearranged.
    pub recipe: Option<Recipe>,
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
        self.recipe.as_ref().is_some_and(|recipe| recipe.newest.is_some())
    }

    /// How long after the last label the row is, if that is much further ahead than the model has learned to predict.
    pub fn stale_lead(&self, row: BatchRow<'_>) -> Option<Millis> {
        let recipe = self.recipe.as_ref()?;
        let mut record = Record::read(row);
        let key = arrange(&mut record, &self.options);
        let coded = recipe.columns.code(&record, key.as_deref());
        recipe.parts.first()?.history.stale_lead(&coded, record.time?, recipe.horizon)
    }

    /// A batch of the one row that is made.
    pub fn apply(&self, row: BatchRow<'_>) -> Result<Batch, Fault> {
        self.with_recipe(row, self.recipe.as_ref()).map(|(made, _)| made)
    }

    /// The same, and the [`Recollection`] that the row must be stored with to be learned as it is made now.
    pub fn apply_and_recall(&self, row: BatchRow<'_>) -> Result<(Batch, Vec<u8>), Fault> {
        let (made, readings) = self.with_recipe(row, self.recipe.as_ref())?;
        Ok((made, self.recipe.as_ref().map_or(Vec::new(), |recipe| Recollection::encode(recipe, &readings))))
    }

    /// The same with the row's own columns alone.
    pub fn arranged(&self, row: BatchRow<'_>) -> Result<Batch, Fault> {
        self.with_recipe(row, None).map(|(made, _)| made)
    }

    fn with_recipe(&self, row: BatchRow<'_>, recipe: Option<&Recipe>) -> Result<(Batch, Vec<Reading>), Fault> {
        let mut readings = Vec::new();
        let mut record = Record::read(row);
        let key = arrange(&mut record, &self.options);
        let mut out = BatchBuilder::default();
        record.write(&mut out)?;
        if let Some(recipe) = recipe {
            let coded = recipe.columns.code(&record, key.as_deref());
            for part in &recipe.parts {
                let reading = recipe.read(part, &coded, record.time, None);
                recipe.write(part, &reading, &mut out)?;
                readings.push(reading);
            }
        }
        out.end_row(row.place)?;
        Ok((out.finish(row.place), readings))
    }
}
