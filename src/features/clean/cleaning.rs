//! What is done about nulls and outliers: each is replaced by its column's fill.

use std::hint::select_unpredictable;

use serde::{Deserialize, Serialize};

use super::explained::explained_range;
use super::keys::Keys;
use crate::rows::{LabelCode, PackedRows, Patches, Row, RowHead, Run};

const NO_RULE: u32 = u32::MAX;
/// More columns with outliers than this are not worth a word each.
const COLUMNS_NOTED: usize = 10;

/// One column's ordinary values, and what stands in for a null or for any other.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Rule {
    pub column: u32,
    pub low: f32,
    pub high: f32,
    pub fill: f32,
    /// Whether it is a table's column. A feature of a sparse row has no nulls: where it is absent, it is 0.
    pub has_nulls: bool,
}

impl Rule {
    #[inline(always)]
    pub fn is_ordinary(&self, value: f32) -> bool {
        self.low <= value && value <= self.high
    }

    /// Whether a row that has no value in this column may need the fill.
    fn minds_absence(&self) -> bool {
        self.fill != 0.0 && (self.has_nulls || !self.is_ordinary(0.0))
    }
}

/// As much of a rule as tells whether it applies.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Bounds {
    low: f32,
    high: f32,
    minds_absence: bool,
}

const UNBOUNDED: Bounds = Bounds { low: f32::MIN, high: f32::MAX, minds_absence: false };

/// What becomes of a row whose amount is an outlier.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum OutlyingLabels {
    #[default]
    Keep,
    /// The row gets no weight.
    LeaveOut,
    /// The label is brought within the range, which does not move the optimum of a loss with a bounded slope.
    Clip,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Cleaning {
    /// In the order of their columns.
    rules: Vec<Rule>,
    label_range: Option<(f64, f64)>,
    #[serde(default)]
    explains_labels: bool,
    #[serde(rename = "wild_labels")]
    outlying_labels: OutlyingLabels,
    /// For each column up to the last that has a rule, where that is in `rules`.
    #[serde(skip)]
    rule_of: Vec<u32>,
    /// Those of each rule, and then [`UNBOUNDED`]. Empty if there are no rules.
    #[serde(skip)]
    bounds: Vec<Bounds>,
    /// How many of the rules mind an absent value.
    #[serde(skip)]
    minding: usize,
}

/// The outliers among some rows.
#[derive(Debug, Default)]
pub struct Outliers {
    pub rows: usize,
    /// The first outlier of the first columns that have any.
    pub values: Vec<(u32, f32)>,
    pub label: Option<f64>,
}

impl Outliers {
    fn note_value(&mut self, column: u32, value: f32) {
        if self.values.len() < COLUMNS_NOTED && !self.values.iter().any(|&(other, _)| other == column) {
            self.values.push((column, value));
        }
    }

    pub fn merge(mut self, later: Self) -> Self {
        self.rows += later.rows;
        self.label = self.label.or(later.label);
        for (column, value) in later.values {
            self.note_value(column, value);
        }
        self
    }
}

/// The nearest finite `f32`.
pub fn narrow(number: f64) -> f32 {
    (number as f32).clamp(f32::MIN, f32::MAX)
}

impl Cleaning {
    pub fn new(mut rules: Vec<Rule>, label_range: Option<(f64, f64)>, outlying_labels: OutlyingLabels) -> Self {
        rules.sort_unstable_by_key(|rule| rule.column);
        let mut rule_of = vec![NO_RULE; rules.last().map_or(0, |rule| rule.column as usize + 1)];
        for (index, rule) in (0..).zip(&rules) {
            rule_of[rule.column as usize] = index;
        }
        let minding = rules.iter().filter(|rule| rule.minds_absence()).count();
        let bounds_of = |rule: &Rule| Bounds { low: rule.low, high: rule.high, minds_absence: rule.minds_absence() };
        let bounds = rules.iter().map(bounds_of).chain(rules.first().map(|_| UNBOUNDED)).collect();
        Self { rules, label_range, explains_labels: false, outlying_labels, rule_of, bounds, minding }
    }

    /// The same, but that labels which a category or a key of `rows` explains are ordinary.
    pub fn with_explained_labels(self, rows: &PackedRows, keys: &Keys) -> Self {
        let explained = self.label_range.and_then(|range| explained_range(rows, keys, range));
        Self { label_range: explained.or(self.label_range), explains_labels: explained.is_some(), ..self }
    }

    /// The range of ordinary labels, if it was widened for a category.
    pub fn explained_labels(&self) -> Option<(f32, f32)> {
        self.label_range.filter(|_| self.explains_labels).map(|(low, high)| (narrow(low), narrow(high)))
    }

    /// The same rules, for those columns to which `column_of` gives a new number.
    pub fn renumbered(&self, column_of: impl Fn(u32) -> Option<u32>) -> Self {
        let renumber = |rule: &Rule| Some(Rule { column: column_of(rule.column)?, ..*rule });
        let rules = self.rules.iter().filter_map(renumber).collect();
        Self { explains_labels: self.explains_labels, ..Self::new(rules, self.label_range, self.outlying_labels) }
    }

    /// The same, with no rules for these columns, which are rising.
    pub fn without(&self, columns: &[u32]) -> Self {
        self.renumbered(|column| columns.binary_search(&column).is_err().then_some(column))
    }

    /// Makes a cleaning that has been deserialised fit for use, unless it is unsound for this many columns.
    pub fn checked(&self, columns: usize) -> Option<Self> {
        let is_sound = |rule: &Rule| {
            (rule.column as usize) < columns && [rule.low, rule.high, rule.fill].iter().all(|number| number.is_finite())
        };
        let are_distinct = self.rules.is_sorted_by(|a, b| a.column < b.column);
        let has_sound_labels = self.label_range.is_none_or(|(low, high)| low <= high);
        (are_distinct && has_sound_labels && self.rules.iter().all(is_sound)).then(|| self.renumbered(Some))
    }

    #[inline(always)]
    pub fn rule(&self, column: u32) -> Option<&Rule> {
        self.rules.get(*self.rule_of.get(column as usize)? as usize)
    }

    /// Whether it leaves every row as it is.
    pub fn is_idle(&self) -> bool {
        self.rules.is_empty() && self.label_range.is_none()
    }

    /// Replaces nulls and outliers among a row's non-zero `entries`, and says whether there were any. `numbers` is
    /// `None` for a sparse row, and for a table's has the columns that are not null. `outlier` hears of each outlier.
    pub fn clean(
        &self,
        entries: &mut Vec<(u32, f32)>,
        numbers: Option<impl Iterator<Item = u32>>,
        mut outlier: impl FnMut(u32, f32),
    ) -> bool {
        let mut has_changed = false;
        let mut minding_present = 0;
        for (column, value) in entries.iter_mut() {
            let Some(rule) = self.rule(*column) else { continue };
            minding_present += usize::from(rule.minds_absence());
            if !rule.is_ordinary(*value) {
                outlier(*column, *value);
                *value = rule.fill;
                has_changed = true;
            }
        }
        if minding_present < self.minding {
            has_changed |= self.fill_absent(entries, numbers, outlier);
        }
        if has_changed {
            entries.retain(|&(_, value)| value != 0.0);
        }
        has_changed
    }

    fn fill_absent(
        &self,
        entries: &mut Vec<(u32, f32)>,
        numbers: Option<impl Iterator<Item = u32>>,
        mut outlier: impl FnMut(u32, f32),
    ) -> bool {
        #[derive(Clone, Copy, PartialEq)]
        enum Cell {
            Null,
            Zero,
            Value,
        }
        let mut cells = vec![if numbers.is_some() { Cell::Null } else { Cell::Zero }; self.rules.len()];
        let zeros = numbers.into_iter().flatten().map(|column| (column, Cell::Zero));
        for (column, cell) in zeros.chain(entries.iter().map(|&(column, _)| (column, Cell::Value))) {
            if let Some(known) = self.rule_of.get(column as usize).and_then(|&index| cells.get_mut(index as usize)) {
                *known = cell;
            }
        }
        let before = entries.len();
        for (rule, cell) in self.rules.iter().zip(cells).filter(|(rule, _)| rule.minds_absence()) {
            let is_outlier = cell == Cell::Zero && !rule.is_ordinary(0.0);
            if is_outlier {
                outlier(rule.column, 0.0);
            }
            if is_outlier || cell == Cell::Null {
                entries.push((rule.column, rule.fill));
            }
        }
        entries.len() > before
    }

    /// Whether a row is sure to stay as it is. Nearly all do, so this copies nothing and has no branch on a value.
    #[inline]
    fn leaves_alone(&self, row: Row<'_>) -> bool {
        if self.rules.is_empty() {
            return true;
        }
        let mut is_ordinary = true;
        let mut minding_present = 0;
        row.for_each(|column, value| {
            let bounds = self.bounds_of(column);
            is_ordinary &= (bounds.low <= value as f32) & (value as f32 <= bounds.high);
            minding_present += usize::from(bounds.minds_absence);
        });
        is_ordinary && minding_present == self.minding
    }

    /// There must be a rule for some column.
    #[inline(always)]
    fn bounds_of(&self, column: usize) -> Bounds {
        let last_column = self.rule_of.len() - 1;
        let no_rule = self.rules.len();
        let index = self.rule_of[column.min(last_column)] as usize;
        self.bounds[select_unpredictable(column > last_column, no_rule, index.min(no_rule))]
    }

    /// The rows to train on in place of those of `run` that have a null or an outlier in them.
    pub fn patch(&self, run: &Run) -> (Patches, Outliers) {
        let mut patches = Patches::default();
        let mut outliers = Outliers::default();
        let mut entries = Vec::new();
        for (offset, row) in run.iter().filter(|(_, row)| row.weight() > 0.0) {
            let head = self.tamed_head(row);
            if head.is_none() && self.leaves_alone(row) {
                continue;
            }
            entries.clear();
            row.for_each(|column, value| entries.push((column as u32, value as f32)));
            let mut is_outlier = false;
            let has_changed =
                self.clean(&mut entries, row.trailer().map(|trailer| trailer.numbers()), |column, value| {
                    is_outlier = true;
                    outliers.note_value(column, value);
                });
            if head.is_some() {
                outliers.label = outliers.label.or(row.label().number());
            }
            outliers.rows += usize::from(is_outlier || head.is_some());
            if has_changed || head.is_some() {
                patches.replace(offset, head.unwrap_or(row.head()), &entries);
            }
        }
        (patches, outliers)
    }

    pub fn outlying_label(&self, row: Row<'_>) -> Option<f64> {
        let (low, high) = self.label_range?;
        row.label().number().filter(|label| !(low..=high).contains(label) && row.weight() > 0.0)
    }

    /// `None` unless the row's label is an outlier.
    fn tamed_head(&self, row: Row<'_>) -> Option<RowHead> {
        let (low, high) = self.label_range?;
        let label = self.outlying_label(row)?;
        let weight = if self.outlying_labels == OutlyingLabels::LeaveOut { 0.0 } else { row.weight() };
        Some(RowHead { label: LabelCode::from_number(label.clamp(low, high)), weight, ..row.head() })
    }
}
