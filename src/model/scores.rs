//! Every number that a model has for some rows, in flat lists.

use super::linear::{Model, only_row};
use crate::error::Error;
use crate::format::{Purpose, Rows, TableOptions};
use crate::rows::{BatchRow, Fault};

/// What [`Model::scores`] gives.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct RowScores {
    /// Row after row: one score or, in a multiclass task, one for each of [`Model::classes`].
    pub values: Vec<f64>,
    /// The two ends for each row, if the model has intervals.
    pub intervals: Vec<(f64, f64)>,
    /// How the rows differ from those of training, such as by a column that is missing.
    pub warnings: Vec<String>,
}

impl Model {
    /// As [`predict`](Self::predict), but with the score of every class.
    pub fn scores(&self, rows: &Rows<'_>) -> Result<RowScores, Error> {
        self.scores_under(rows, &self.table_options(), true)
    }

    pub(crate) fn scores_under(&self, rows: &Rows<'_>, table: &TableOptions, warns: bool) -> Result<RowScores, Error> {
        let mut scores = RowScores::default();
        let mut staleness = None;
        rows.read(table, Purpose::Score, |batch| {
            if warns && scores.values.is_empty() {
                scores.warnings = self.warnings_about(&batch);
            }
            staleness = staleness.take().or_else(|| self.staleness(&batch));
            for row in batch.in_order() {
                let row = row.map_err(|rejection| Error::bad_row(rejection.place, &rejection.fault))?;
                self.add_scores(row, &mut scores).map_err(|fault| Error::bad_row(row.place, &fault))?;
            }
            Ok(())
        })?;
        scores.warnings.extend(staleness.into_iter().chain(table.warnings.messages().into_iter().filter(|_| warns)));
        Ok(scores)
    }

    fn add_scores(&self, row: BatchRow<'_>, scores: &mut RowScores) -> Result<(), Fault> {
        let made = self.made(row)?;
        let entries = self.prepare(only_row(&made).unwrap_or(row), |_, _| ());
        scores.values.extend(self.heads.iter().map(|head| Self::score_of(head, entries.iter().copied())));
        if self.band.is_some() {
            let prediction = self.score_entries(entries.iter().copied());
            scores.intervals.extend(prediction.lower.zip(prediction.upper));
        }
        Ok(())
    }
}
