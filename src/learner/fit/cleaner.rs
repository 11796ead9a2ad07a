//! Keeps the cleaning in step with the rows, and tells the user what it finds.

use std::sync::Arc;

use crate::features::{Cleaning, ColumnWatch, Keys, Outliers, Roles, Survey, TableColumns};
use crate::learner::options::Options;
use crate::rows::{Dictionary, PackedRows, Run, quoted};
use crate::spelling::option;
use crate::warnings::Warnings;

/// The cleaning is chosen again once the rows have grown by this part. It costs a pass, so each row pays for a few.
const GROWTH_PART: usize = 4;
/// And sooner after this many rows that it did not expect, which may be the start of a new level or column.
/// The number doubles each time, so that a steady share of outliers costs little.
const FIRST_SURPRISES: usize = 32;
/// With fewer rows than this a range is too rough to complain by.
const ROWS_TO_WARN: usize = 100;

const OUTLIER: &str = "wild value";

#[derive(Default)]
pub struct Cleaner {
    cleaning: Arc<Cleaning>,
    watch: ColumnWatch,
    columns: Arc<TableColumns>,
    keys: Keys,
    /// When the cleaning was chosen: the rows, and the columns of numbers.
    rows_then: usize,
    numbers_then: usize,
    /// The rows that have come since, and those of them that it did not expect.
    rows_since: usize,
    surprises: usize,
    false_alarms: u32,
    /// Series with an outlying label that have become old enough to explain it, and how often such have been judged
    /// since the rows last grew. Each time takes twice as many, so that many series cost few passes.
    series_to_judge: usize,
    judgements: u32,
    /// An outlying label that is not warned of yet, since its series is new and may simply be large.
    label_of_new_series: Option<f64>,
    /// The columns that stand accused of outliers.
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
    pub fn clean_new_rows(
        &mut self,
        rows: &mut PackedRows,
        old_runs: usize,
        features: &Dictionary,
        key_columns: &[String],
        options: &Options,
    ) {
        if !key_columns.is_empty() {
            self.keys.note_features(features, key_columns);
        }
        let mut count = 0;
        for (_, row) in rows.runs_from(old_runs).flat_map(Run::iter) {
            self.watch.observe(row, features);
            if self.keys.count(row) && self.cleaning.outlying_label(row).is_some() {
                self.series_to_judge += 1;
            }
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
        let outliers = self.patch(rows, old_runs);
        self.surprises += outliers.rows;
        // If the cleaning is about to be chosen again, these values may turn out to be ordinary.
        if !self.is_due() {
            self.warn(&outliers, rows.len(), features, &options.table.warnings);
        }
    }

    /// Forgets what these columns were, which are rising. Says whether any row may now be another than it was.
    pub fn forget(&mut self, columns: &[u32], rows: &mut PackedRows) -> bool {
        self.watch.forget(columns);
        self.keys = Keys::default();
        self.columns = Arc::new(self.watch.table_columns());
        self.numbers_then = self.numbers_then.min(self.columns.numbers.len());
        // Rows that never had such a column hold its fill.
        let had_rules = columns.iter().any(|&column| self.cleaning.rule(column).is_some());
        if had_rules {
            self.cleaning = Arc::new(self.cleaning.without(columns));
            self.patch(rows, 0);
        }
        had_rules
    }

    fn has_grown(&self) -> bool {
        self.rows_since > self.rows_then / GROWTH_PART
    }

    fn is_surprised(&self) -> bool {
        self.surprises >= FIRST_SURPRISES << self.false_alarms
    }

    fn is_due(&self) -> bool {
        self.has_grown() || self.is_surprised() || self.series_to_judge >= 1 << self.judgements
    }

    /// Chooses the cleaning again if that is due. Says whether any row may now be another than it was.
    pub fn renew_if_due(
        &mut self,
        rows: &mut PackedRows,
        features: &Dictionary,
        roles: &Roles,
        options: &Options,
    ) -> bool {
        let Some(outlying_labels) = options.cleaning().filter(|_| self.is_due()) else { return false };
        self.judgements = if self.has_grown() { 0 } else { self.judgements + u32::from(!self.is_surprised()) };
        self.false_alarms = if self.has_grown() { 0 } else { self.false_alarms + u32::from(self.is_surprised()) };
        let cleaning = Survey::of(rows).into_cleaning(outlying_labels).with_explained_labels(rows, &self.keys);
        // Made features come from labels that were ordinary, so an extreme one is news and no error.
        let cleaning = cleaning.renumbered(|column| roles.get(column).is_none().then_some(column));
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
        self.series_to_judge = 0;
        self.label_of_new_series = None;
        let outliers = if had_patches || !self.cleaning.is_idle() { self.patch(rows, 0) } else { Outliers::default() };
        let warnings = &options.table.warnings;
        let earlier = std::mem::take(&mut self.accused);
        self.warn(&outliers, rows.len(), features, warnings);
        for cleared in earlier.iter().filter(|name| !self.accused.contains(name)) {
            warnings.withdraw(OUTLIER, cleared);
        }
        had_patches || rows.has_patches()
    }

    fn patch(&mut self, rows: &mut PackedRows, old_runs: usize) -> Outliers {
        let found = rows.patch(old_runs, |run| self.cleaning.patch(run));
        let mut outliers = found.into_iter().fold(Outliers::default(), Outliers::merge);
        if let Some(label) = outliers.label {
            let mut all = rows.runs_from(old_runs).flat_map(Run::iter);
            outliers.label =
                all.find_map(|(_, row)| self.cleaning.outlying_label(row).filter(|_| !self.keys.is_of_new_series(row)));
            if outliers.label.is_none() {
                self.label_of_new_series = Some(label);
            }
        }
        outliers
    }

    pub fn withdraw_warnings(&self, warnings: &Warnings) {
        for subject in &self.accused {
            warnings.withdraw(OUTLIER, subject);
        }
    }

    /// For when no more rows will come.
    pub fn warn_of_new_series(&mut self, rows: usize, features: &Dictionary, options: &Options) {
        let outliers = Outliers { label: self.label_of_new_series.take(), ..Outliers::default() };
        self.warn(&outliers, rows, features, &options.table.warnings);
    }

    fn warn(&mut self, outliers: &Outliers, rows: usize, features: &Dictionary, warnings: &Warnings) {
        if rows < ROWS_TO_WARN {
            return;
        }
        let mut accuse = |subject: String, what: String| {
            let advice = format_args!("{what}. With a number for {}, every value is taken as it is", option("l2"));
            warnings.add(OUTLIER, &subject, advice);
            if !self.accused.contains(&subject) {
                self.accused.push(subject);
            }
        };
        for &(column, value) in &outliers.values {
            let name = quoted(features.feature(column).to_string());
            let what = format!("{name} has values far from all its others, such as {value:?}; they count as null");
            accuse(name, what);
        }
        if let Some(label) = outliers.label {
            let what =
                format!("some labels lie far from all the others, such as {label:?}; they do not move the model");
            accuse(String::new(), what);
        }
    }
}
