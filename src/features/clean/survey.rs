//! A sample of the rows, from which a [`Cleaning`] is chosen.

use serde::{Deserialize, Serialize};

use super::cleaning::{Cleaning, OutlyingLabels, Rule, narrow};
use super::range::ordinary_range;
use crate::rows::{PackedRows, Row, Run};

/// A survey has about this many values, within these numbers of rows. More would place a range a little better,
/// and hold new rows up for longer.
const VALUES: usize = 1 << 18;
const ROWS: (usize, usize) = (512, 4096);
/// The newest rows count for this part of it once more, so that a change of level soon becomes ordinary.
const RECENT_PART: usize = 8;
/// A column with more zeros than this is sparse. Its zeros are then ordinary, and say nothing of its range.
const SPARSE_ZEROS: f64 = 0.1;
/// Labels are what the user asked for, so they need more evidence and get more room than features.
const LEAST_LABELS: usize = 20;
const LABEL_ROOM: f64 = 2.0;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Survey {
    /// Each value that is not 0, under its column.
    values: Vec<(u32, f32)>,
    /// The column of each number in a table's row, be it 0.
    cells: Vec<u32>,
    labels: Vec<f64>,
    table_rows: usize,
    plain_rows: usize,
}

/// What a survey holds of one column.
struct Column {
    /// In rising order.
    non_zeros: Vec<f64>,
    zeros: usize,
    /// Rows of tables with a number in it, and with none.
    cells: usize,
    nulls: usize,
}

impl Survey {
    pub fn of(rows: &PackedRows) -> Self {
        let all = || rows.runs_from(0).flat_map(Run::iter).map(|(_, row)| row);
        // Where every value is 1, none is an outlier.
        let has_values = all().any(|row| row.has_values() || row.trailer().is_some());
        let width = all().take(ROWS.0).map(Row::feature_count).sum::<usize>() / rows.len().clamp(1, ROWS.0);
        let wanted = (VALUES / width.max(1)).clamp(ROWS.0, ROWS.1).min(rows.len());
        let first_recent = rows.len() - wanted / RECENT_PART;
        // At random, since a fixed stride would fall in step with any cycle in the rows.
        let mut random = fastrand::Rng::with_seed(0);
        let mut survey = Self::default();
        for (index, row) in all().enumerate() {
            let times = usize::from(random.usize(..rows.len()) < wanted) + usize::from(index >= first_recent);
            for _ in (0..times).filter(|_| row.weight() > 0.0) {
                survey.add(row, has_values);
            }
        }
        survey
    }

    fn add(&mut self, row: Row<'_>, has_values: bool) {
        self.labels.extend(row.label().number());
        match row.trailer() {
            Some(trailer) => {
                self.table_rows += 1;
                self.cells.extend(trailer.numbers());
            }
            None => self.plain_rows += 1,
        }
        if has_values {
            row.for_each(|column, value| self.values.push((column as u32, value as f32)));
        }
    }

    /// Adds a survey of other rows, whose column `c` is this one's `column_of(c)`.
    pub fn merge(&mut self, other: Self, column_of: impl Fn(u32) -> u32) {
        self.values.extend(other.values.into_iter().map(|(column, value)| (column_of(column), value)));
        self.cells.extend(other.cells.into_iter().map(column_of));
        self.labels.extend(other.labels);
        self.table_rows += other.table_rows;
        self.plain_rows += other.plain_rows;
    }

    pub fn into_cleaning(mut self, outlying_labels: OutlyingLabels) -> Cleaning {
        self.values.sort_unstable_by_key(|&(column, _)| column);
        self.cells.sort_unstable();
        let table_columns = self.cells.chunk_by(|a, b| a == b).count();
        let table_density = self.cells.len() as f64 / (table_columns * self.table_rows).max(1) as f64;
        let mut rules = Vec::new();
        for entries in self.values.chunk_by(|a, b| a.0 == b.0) {
            let id = entries[0].0;
            let cells =
                self.cells.partition_point(|&other| other <= id) - self.cells.partition_point(|&other| other < id);
            let is_category = cells == 0 && self.table_rows > 0 && entries.iter().all(|&(_, value)| value == 1.0);
            if is_category || entries.len().max(cells) < 2 {
                continue;
            }
            let nulls = if cells > 0 { self.table_rows.saturating_sub(cells) } else { 0 };
            let zeros = (self.table_rows + self.plain_rows).saturating_sub(nulls + entries.len());
            let mut non_zeros: Vec<f64> = entries.iter().map(|&(_, value)| value.into()).collect();
            non_zeros.sort_unstable_by(f64::total_cmp);
            rules.extend(Column { non_zeros, zeros, cells, nulls }.rule(id, table_density));
        }
        let label_range = if outlying_labels == OutlyingLabels::Keep { None } else { self.label_range() };
        Cleaning::new(rules, label_range, outlying_labels)
    }

    fn label_range(&self) -> Option<(f64, f64)> {
        let mut non_zeros: Vec<f64> = self.labels.iter().copied().filter(|&label| label != 0.0).collect();
        non_zeros.sort_unstable_by(f64::total_cmp);
        let zeros = self.labels.len() - non_zeros.len();
        let labels = Column { non_zeros, zeros, cells: 0, nulls: 0 };
        let (low, high) = labels.range().filter(|_| labels.non_zeros.len() >= LEAST_LABELS)?;
        let median = labels.non_zeros[labels.non_zeros.len() / 2];
        Some((low.min(median + LABEL_ROOM * (low - median)), high.max(median + LABEL_ROOM * (high - median))))
    }
}

impl Column {
    fn range(&self) -> Option<(f64, f64)> {
        if self.zeros as f64 > SPARSE_ZEROS * (self.zeros + self.non_zeros.len()) as f64 {
            return ordinary_range(&self.non_zeros).map(|(low, high)| (low.min(0.0), high.max(0.0)));
        }
        let mut values = self.non_zeros.clone();
        let negatives = values.partition_point(|&value| value < 0.0);
        values.splice(negatives..negatives, std::iter::repeat_n(0.0, self.zeros));
        ordinary_range(&values)
    }

    fn rule(&self, column: u32, table_density: f64) -> Option<Rule> {
        let range = self.range();
        if range.is_none() && self.cells == 0 {
            return None;
        }
        let (mut low, mut high) = range.unwrap_or((f64::NEG_INFINITY, f64::INFINITY));
        let is_zero_ordinary = (low..=high).contains(&0.0);
        let ordinary: Vec<f64> = self.non_zeros.iter().copied().filter(|value| (low..=high).contains(value)).collect();
        let count = ordinary.len() + if is_zero_ordinary { self.zeros } else { 0 };
        let mut fill = ordinary.iter().sum::<f64>() / count.max(1) as f64;
        if self.has_nulls_for_zeros(&ordinary, table_density, is_zero_ordinary) {
            fill = 0.0;
            low = low.min(0.0);
            high = high.max(0.0);
        }
        Some(Rule { column, low: narrow(low), high: narrow(high), fill: fill as f32, has_nulls: self.cells > 0 })
    }

    /// Whether a null plainly stands for 0, as in a pivot table or a table of flags. `values` are the ordinary ones.
    fn has_nulls_for_zeros(&self, values: &[f64], table_density: f64, is_zero_ordinary: bool) -> bool {
        if self.nulls == 0 || self.cells > self.non_zeros.len() || values.is_empty() {
            return false;
        }
        let sizes = || values.iter().map(|value| value.abs());
        let null_share = self.nulls as f64 / (self.nulls + self.cells) as f64;
        let is_flag = values.iter().all(|&value| value == 1.0);
        let is_count = null_share >= 0.3
            && values[0] == 1.0
            && values[values.len() / 2] <= 2.0
            && values.iter().all(|value| value.fract() == 0.0);
        let comes_near_zero = 5.0 * sizes().fold(f64::INFINITY, f64::min) <= sizes().fold(0.0, f64::max);
        let is_in_sparse_table =
            null_share >= 0.5 && (table_density <= 0.25 || (table_density <= 0.5 && comes_near_zero));
        is_flag || is_count || (is_in_sparse_table && is_zero_ordinary)
    }
}
