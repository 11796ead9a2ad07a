//! How rows that are scored differ from those that the model was trained on.

use foldhash::HashSet;

use super::linear::{Model, only_row};
use crate::rows::{Batch, BatchRow, quoted};
use crate::spelling::option;

/// How many features of each kind are named.
const NAMES_SHOWN: usize = 10;
/// The rows at the start of an input that are compared with those of training.
const ROWS_CHECKED: usize = 1000;
/// A few new features are normal. This share of them means a renamed column, or a number that has become text.
const SUSPECT_SHARE: f64 = 0.05;

#[derive(Debug, Default)]
pub struct Misfit {
    /// Features that the model has never seen, and their share of all values.
    pub unknown: Vec<String>,
    pub unknown_share: f64,
    /// Columns that most training rows had, and that none of these rows has.
    pub missing: Vec<String>,
    /// Features with a value far from all those in training, which counts as a null.
    pub outliers: Vec<String>,
}

fn note(names: &mut Vec<String>, name: impl ToString) {
    if names.len() < NAMES_SHOWN && !names.contains(&name.to_string()) {
        names.push(name.to_string());
    }
}

impl Model {
    /// What is odd about the first rows of `batch`, in words.
    pub(crate) fn warnings_about(&self, batch: &Batch) -> Vec<String> {
        let Misfit { unknown, unknown_share, missing, outliers } = self.misfit(batch.rows().take(ROWS_CHECKED));
        let listed = |names: &[String]| names.iter().map(quoted).collect::<Vec<_>>().join(", ");
        let mut warnings = Vec::new();
        if unknown_share >= SUSPECT_SHARE {
            warnings.push(format!(
                "the model has never seen {:.0}% of the first rows' features, such as {}; they count for nothing",
                100.0 * unknown_share,
                quoted(&unknown[0])
            ));
        }
        if !missing.is_empty() {
            warnings.push(format!(
                "the first rows lack {}, which the model was trained on; that counts as null",
                listed(&missing)
            ));
        }
        if !outliers.is_empty() {
            warnings.push(format!(
                "some values of {} lie far from all those in training; they count as null",
                listed(&outliers)
            ));
        }
        warnings
    }

    /// Says so if rows lie further ahead than the model has learned to predict.
    pub(crate) fn staleness(&self, batch: &Batch) -> Option<String> {
        let lead = self.making.as_ref()?.stale_lead(batch.rows().max_by_key(|row| row.time)?)?;
        let lead = match lead.unsigned_abs().div_ceil(60_000) {
            minutes @ ..120 => format!("{minutes}m"),
            minutes @ ..2880 => format!("{}h", minutes.div_ceil(60)),
            minutes => format!("{}d", minutes.div_ceil(24 * 60)),
        };
        Some(format!(
            "rows lie {lead} past the model's last label, which is further ahead than it has learned to predict; \
             train it on newer rows, or with {} {lead}",
            option("horizon")
        ))
    }

    pub(crate) fn misfit<'a>(&self, rows: impl Iterator<Item = BatchRow<'a>>) -> Misfit {
        let mut misfit = Misfit::default();
        let mut values = 0usize;
        let mut unknown_values = 0usize;
        // `None` until a table's row is seen.
        let mut present: Option<HashSet<String>> = None;
        for row in rows {
            if row.time.is_none() && self.making.as_ref().is_some_and(|making| making.uses_time()) {
                note(&mut misfit.missing, self.table_options().time.unwrap_or("time".into()));
            }
            let conformed = self.conformed(row);
            let row = only_row(&conformed).unwrap_or(row);
            let arranged = self.making.as_ref().and_then(|making| making.arranged(row).ok());
            let row = only_row(&arranged).unwrap_or(row);
            for (feature, _) in row.entries() {
                values += 1;
                if self.features.column(feature).is_none() {
                    unknown_values += 1;
                    note(&mut misfit.unknown, feature);
                }
            }
            if let Some(row) = row.cells() {
                present.get_or_insert_default().extend(row.cells.iter().map(|cell| cell.column.to_string()));
            }
            self.prepare(row, |column, value| {
                // In a sparse row, a 0 is a feature that was left out.
                let is_missing = value == 0.0 && !row.is_from_table();
                note(
                    if is_missing { &mut misfit.missing } else { &mut misfit.outliers },
                    self.features.feature(column),
                );
            });
        }
        if let Some(present) = present {
            for column in self.columns.usual.iter().filter(|column| !present.contains(*column)) {
                note(&mut misfit.missing, column);
            }
        }
        Misfit { unknown_share: unknown_values as f64 / values.max(1) as f64, ..misfit }
    }
}
