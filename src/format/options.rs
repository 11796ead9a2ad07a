//! What the caller says about an input.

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
    #[serde(rename = "time_column")]
    pub time: Option<String>,
    /// Where doubts about the rows go, from the readers and from the learner alike.
    #[serde(skip)]
    pub warnings: Warnings,
}

impl TableOptions {
    /// Whether any of the options names this column.
    pub(super) fn names(&self, column: &str) -> bool {
        let mut named = [&self.label, &self.weight, &self.time].into_iter().flatten().chain(&self.features);
        named.any(|name| name.eq_ignore_ascii_case(column))
    }

    /// These options, with `others` wherever they are unset.
    pub fn or(self, others: Self) -> Self {
        let features = if self.features.is_empty() { others.features } else { self.features };
        Self {
            label: self.label.or(others.label),
            features,
            weight: self.weight.or(others.weight),
            time: self.time.or(others.time),
            warnings: self.warnings,
        }
    }
}

/// Whether rows are read to be learned, and so need labels, or only to be scored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    Learn,
    Score,
}
