//! What the caller says about an input.

use std::sync::Arc;

use super::seen_columns::SeenColumns;
use super::time::dates::SeenOrder;
use crate::rows::Dictionary;
use crate::warnings::Warnings;

/// The user's word on the columns. Whatever is unset is found by its usual name.
#[derive(Clone, Debug, Default, serde::Serialize, serde::Deserialize)]
pub struct TableOptions {
    #[serde(rename = "label_column")]
    pub label: Option<String>,
    #[serde(rename = "feature_columns")]
    pub features: Vec<String>,
    /// `none` turns the search off, as it does for `time`.
    #[serde(rename = "weight_column")]
    pub weight: Option<String>,
    /// One column, or the parts of a time with commas between them.
    #[serde(rename = "time_column")]
    pub time: Option<String>,
    /// The strftime format of the time.
    #[serde(default)]
    pub time_format: Option<String>,
    /// The column by which a label finds its row.
    #[serde(rename = "id_column", default, skip_serializing_if = "Option::is_none")]
    pub id: Option<String>,
    /// The order of day and month that training has seen, for scored rows that do not show theirs.
    #[serde(skip)]
    pub date_order: SeenOrder,
    /// The features of the model that scores the rows. They tell a CSV column's type where its few cells cannot.
    #[serde(skip)]
    pub known_features: Option<Arc<Dictionary>>,
    /// Whether features are made from the rows. A time then counts in scoring too, and is enough to learn from.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub auto: bool,
    /// The columns that tell one series from another.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub key_columns: Vec<String>,
    /// Columns whose numbers are names.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub categorical: Vec<String>,
    /// Columns that are stored, and not learned from.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub ignore: Vec<String>,
    /// Products of columns, each as `a*b`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub cross: Vec<String>,
    /// Set where the rows are points of series to forecast. A row then needs no label, and keys stay as written.
    #[serde(skip)]
    pub series: Option<SeenColumns>,
    /// Where doubts about the rows go, from the readers and from the learner alike.
    #[serde(skip)]
    pub warnings: Warnings,
}

impl TableOptions {
    /// Whether any of the options names this column.
    pub(super) fn names(&self, column: &str) -> bool {
        let mut named = [&self.label, &self.weight, &self.time, &self.id].into_iter().flatten().chain(&self.features);
        let is_part = self.time_parts().any(|part| part.eq_ignore_ascii_case(column));
        named.any(|name| name.eq_ignore_ascii_case(column)) || is_part || self.asks_for(column)
    }

    /// What stands between the commas of `time`.
    pub(super) fn time_parts(&self) -> impl Iterator<Item = &str> {
        self.time.iter().flat_map(|parts| parts.split(',')).map(str::trim)
    }

    /// The columns that features are to be made from, each after the key of the option that names it.
    pub fn asked_for(&self) -> impl Iterator<Item = (&'static str, &str)> {
        let keys = self.key_columns.iter().map(|name| ("key_columns", name.as_str()));
        let categorical = self.categorical.iter().map(|name| ("categorical", name.as_str()));
        let crossed = self.cross.iter().flat_map(|product| product.split('*')).map(|name| ("cross", name.trim()));
        keys.chain(categorical).chain(crossed)
    }

    pub fn is_product(&self, column: &str) -> bool {
        self.cross.iter().any(|product| product.split('*').map(str::trim).eq(column.split('*')))
    }

    pub fn asks_for(&self, column: &str) -> bool {
        self.asked_for().any(|(_, name)| name.eq_ignore_ascii_case(column)) || self.is_series_key(column)
    }

    /// Whether the rows are to be forecast, and the column tells one series from another.
    pub fn is_series_key(&self, column: &str) -> bool {
        let is_usual = self.key_columns.is_empty() && column.eq_ignore_ascii_case("unique_id") && !self.ignores(column);
        self.series.is_some() && (is_usual || self.key_columns.iter().any(|key| key.eq_ignore_ascii_case(column)))
    }

    /// Whether a row is scored with other features than those it was sent with.
    pub fn changes_rows(&self) -> bool {
        self.auto || self.asked_for().next().is_some() || !self.ignore.is_empty()
    }

    pub fn ignores(&self, column: &str) -> bool {
        self.ignore.iter().any(|name| name.eq_ignore_ascii_case(column))
    }

    /// These options, with `others` wherever they are unset.
    pub fn or(self, others: Self) -> Self {
        let features = if self.features.is_empty() { others.features } else { self.features };
        Self {
            label: self.label.or(others.label),
            features,
            weight: self.weight.or(others.weight),
            time: self.time.or(others.time),
            id: self.id.or(others.id),
            time_format: self.time_format.or(others.time_format),
            warnings: self.warnings,
            ..others
        }
    }
}

/// Whether rows are read to be learned, and so need labels, or only to be scored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    Learn,
    Score,
}
