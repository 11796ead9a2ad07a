//! Keeps the cleaning in step with the rows, and tells the user what it finds.

use std::sync::Arc;

use super::options::Options;
use crate::features::{Cleaning, ColumnWatch, Oddities, Survey, TableColumns, is_made};
use crate::rows::{Dictionary, PackedRows, Run, quoted};
use crate::spelling::option;
use crate::warnings::Warnings;

/// The cleaning is chosen again once the rows have grown by this part. It costs a pass, so each row pays for a few.
const GROWTH_PART: usize = 4;
/// And sooner after this many rows that it did not expect, which may be the start of a new level or column.
/// The number doubles each time, so that a steady share of wild values costs little.
const FIRST_SURPRISES: usize = 32;
/// With fewer rows than this a range is too rough to complain by.
const ROWS_TO_WARN: usize = 100;

const WILD_VALUE: &str = "wild value";

#[derive(Default)]
pub struct Cleaner {
    cleaning: Arc<Cleaning>,
    watch: ColumnWatch,
    columns: Arc<TableColumns>,
    /// When the cleaning was chosen: the rows, and the columns of numbers.
    rows_then: usize,
    numbers_then: usize,
    /// The rows that have come since, and those of them that it did not expect.
    rows_since: usize,
    surprises: usize,
    false_alarms: u32,
    /// The columns that stand accused of wild values.
    accused: Vec<String>,
}

impl Cleaner {
    pub fn cleaning(&self) -> &Arc<Cleaning> {
        &self.cleaning
    }

    pub fn columns(&self) -> &Arc<TableColumns> {
        &self.columns
    }

    /// Cleans all runs but the oldest `old_runs`, as the served model would.
    pub fn clean_new_rows(&mut self, rows: &mut PackedRows, old_runs: usize, features: &Dictionary, options: &Options) {
        let mut count = 0;
        for (_, row) in rows.runs_from(old_runs).flat_map(Run::iter) {
            self.watch.observe(row, features);
            count += 1;
        }
        self.watch.warn(&options.table);
        let columns = self.watch.table_columns();
        if columns != *self.columns {
            self.columns = Arc::new(columns);
        }
        self.rows_since += count;
        if self.columns.numbers.len() > self.numbers_then {
            self.surprises += count;
        }
        if self.cleaning.is_idle() {
            return;
        }
        let oddities = self.patch(rows, old_runs);
        self.surprises += oddities.rows;
        // If the cleaning is about to be chosen again, these values may turn out to be ordinary.
        if !self.is_due() {
            self.warn(&oddities, rows.len(), features, &options.table.warnings);
        }
    }

    fn has_grown(&self) -> bool {
        self.rows_since > self.rows_then / GROWTH_PART
    }

    fn is_due(&self) -> bool {
        self.has_grown() || self.surprises >= FIRST_SURPRISES << self.false_alarms
    }

    /// Chooses the cleaning again if that is due. Says whether any row may now be another than it was.
    pub fn renew_if_due(&mut self, rows: &mut PackedRows, features: &Dictionary, options: &Options) -> bool {
        let Some(wild_labels) = options.cleaning().filter(|_| self.is_due()) else { return false };
        self.false_alarms = if self.has_grown() { 0 } else { self.false_alarms + 1 };
        let mut cleaning = Survey::of(rows).into_cleaning(wild_labels).with_explained_labels(rows);
        if options.table.auto {
            // Made features come from labels that were ordinary, so an extreme one is news and no error.
            cleaning = cleaning.renumbered(|column| (!is_made(features.feature(column))).then_some(column));
        }
        self.adopt(Arc::new(cleaning), rows, features, options)
    }

    /// Cleans all the rows by `cleaning`. Says whether any may now be another than it was.
    pub fn adopt(
        &mut self,
        cleaning: Arc<Cleaning>,
        rows: &mut PackedRows,
        features: &Dictionary,
        options: &Options,
    ) -> bool {
        let had_patches = rows.has_patches();
        self.cleaning = cleaning;
        self.rows_then = rows.len();
        self.numbers_then = self.columns.numbers.len();
        self.rows_since = 0;
        self.surprises = 0;
        let oddities = if had_patches || !self.cleaning.is_idle() { self.patch(rows, 0) } else { Oddities::default() };
        let warnings = &options.table.warnings;
        let earlier = std::mem::take(&mut self.accused);
        self.warn(&oddities, rows.len(), features, warnings);
        for cleared in earlier.iter().filter(|name| !self.accused.contains(name)) {
            warnings.withdraw(WILD_VALUE, cleared);
        }
        had_patches || rows.has_patches()
    }

    fn patch(&self, rows: &mut PackedRows, old_runs: usize) -> Oddities {
        rows.patch(old_runs, |run| self.cleaning.patch(run)).into_iter().fold(Oddities::default(), Oddities::merge)
    }

    fn warn(&mut self, oddities: &Oddities, rows: usize, features: &Dictionary, warnings: &Warnings) {
        if rows < ROWS_TO_WARN {
            return;
        }
        let mut accuse = |subject: String, what: String| {
            let advice = format_args!("{what}. With a number for {}, every value is taken as it is", option("l2"));
            warnings.add(WILD_VALUE, &subject, advice);
            if !self.accused.contains(&subject) {
                self.accused.push(subject);
            }
        };
        for &(column, value) in &oddities.values {
            let name = quoted(features.feature(column).to_string());
            let what = format!("{name} has values far from all its others, such as {value:?}; they count as null");
            accuse(name, what);
        }
        if let Some(label) = oddities.label {
            let what =
                format!("some labels lie far from all the others, such as {label:?}; they do not move the model");
            accuse(String::new(), what);
        }
    }
}
