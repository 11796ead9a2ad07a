//! The model in memory, and how it scores a row.

use std::sync::Arc;

use super::band::Band;
use super::info::{Info, Task};
use crate::features::{Cleaning, Making, Roles, Rule, TableColumns};
use crate::problem::{Loss, sigmoid};
use crate::rows::{Batch, BatchRow, Dictionary, Fault, Feature, Known, Label};

/// A trained model. It comes from [`Learner::model`](crate::Learner::model) or from [`Model::load`].
#[derive(Clone, Debug)]
pub struct Model {
    pub(crate) info: Info,
    pub(crate) features: Arc<Dictionary>,
    pub(crate) roles: Arc<Roles>,
    pub(crate) cleaning: Arc<Cleaning>,
    pub(crate) columns: Arc<TableColumns>,
    /// `None` where a row's own features are all that is scored.
    pub(crate) making: Option<Arc<Making>>,
    /// `None` unless intervals were asked for, and there have been residuals to go by.
    pub(crate) band: Option<Band>,
    /// One linear function, or one for each class of a multiclass task: the intercept, then a
    /// weight for each feature.
    pub(crate) heads: Arc<Vec<Vec<f64>>>,
}

/// What a model says of one row.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize)]
#[non_exhaustive]
pub struct Prediction<'a> {
    /// The predicted class. `None` in regression, and before any class is known.
    #[serde(rename = "label", skip_serializing_if = "Option::is_none")]
    pub class: Option<&'a Label>,
    /// The decision value, which for several classes is the winner's. In regression, the prediction.
    pub score: f64,
    /// Under the logistic loss, the probability of the positive class or, of several classes, of the winner.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub probability: Option<f64>,
    /// If the model was trained with an interval, the least amount in it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub lower: Option<f64>,
    /// The greatest amount in the interval.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub upper: Option<f64>,
}

#[derive(Debug, serde::Serialize)]
pub struct Weight<'a> {
    pub feature: String,
    pub class: Option<&'a Label>,
    pub weight: f64,
}

impl Model {
    /// Scores a row that is not being learned, and so has passed no check on its label.
    pub(crate) fn score_row(&self, row: BatchRow<'_>) -> Result<Prediction<'_>, Fault> {
        self.check_lone_word(row)?;
        self.score(row)
    }

    pub(super) fn check_lone_word(&self, row: BatchRow<'_>) -> Result<(), Fault> {
        if let Some(word) = row.label().filter(|_| row.lone_word) {
            word.check_alone(&self.info.classes)?;
        }
        Ok(())
    }

    #[inline]
    pub(crate) fn score(&self, row: BatchRow<'_>) -> Result<Prediction<'_>, Fault> {
        let made = self.made(row)?;
        Ok(self.score_made(only_row(&made).unwrap_or(row)))
    }

    /// The row with the features that the options make of it. `None` if they make none.
    #[inline]
    pub(super) fn made(&self, row: BatchRow<'_>) -> Result<Option<Batch>, Fault> {
        self.making.as_ref().map(|making| making.apply(only_row(&self.conformed(row)).unwrap_or(row))).transpose()
    }

    /// Features that the model has never seen count for nothing.
    #[inline]
    fn score_made(&self, row: BatchRow<'_>) -> Prediction<'_> {
        if self.cleaning.is_idle() && !row.is_from_table() {
            return self.score_entries(
                row.entries().filter_map(|(feature, value)| Some((self.features.column(feature)?, value))),
            );
        }
        self.score_entries(self.prepare(row, |_, _| ()).iter().copied())
    }

    /// The row's entries under the model's columns, as they would be trained on. `outlier` hears of each outlier.
    pub(super) fn prepare(&self, row: BatchRow<'_>, outlier: impl FnMut(u32, f32)) -> Vec<(u32, f32)> {
        if !row.is_from_table() {
            let mut entries = self.known_entries(row);
            self.cleaning.clean(&mut entries, None::<std::iter::Empty<u32>>, outlier);
            return entries;
        }
        let conformed = self.conformed(row);
        let row = only_row(&conformed).unwrap_or(row);
        let mut entries = self.known_entries(row);
        let numbers = row.number_columns().filter_map(|feature| self.features.column(feature));
        self.cleaning.clean(&mut entries, row.is_from_table().then_some(numbers), outlier);
        entries
    }

    #[inline(always)]
    fn known_entries(&self, row: BatchRow<'_>) -> Vec<(u32, f32)> {
        let mut entries = Vec::with_capacity(row.entries().size_hint().0);
        for (feature, value) in row.entries() {
            if let Some(column) = self.features.column(feature) {
                entries.push((column, value));
            }
        }
        entries
    }

    /// The row with its cells in the types that they had in training, if any has another.
    pub(super) fn conformed(&self, row: BatchRow<'_>) -> Option<Batch> {
        let mut features = row.entries().map(|(feature, _)| feature).chain(row.number_columns());
        if !row.is_from_table() || features.all(|feature| self.features.column(feature).is_some()) {
            return None;
        }
        let is_number = |column| self.columns.numbers.binary_search(&column).is_ok();
        Known { features: &self.features, count: self.features.count(), is_number }.conform(row)?.ok()
    }

    #[inline]
    pub(crate) fn score_entries(&self, entries: impl Iterator<Item = (u32, f32)> + Clone) -> Prediction<'_> {
        let scores = || self.heads.iter().map(|head| Self::score_of(head, entries.clone()));
        let (class, score) = self.info.task.decide(scores(), self.info.classes.len());
        let probability = (self.info.loss == Loss::Logistic).then(|| probability(self.info.task, score, scores()));
        let interval = self.band.map(|band| {
            band.around(
                score,
                entries.clone().find(|entry| Some(entry.0) == self.roles.spread).map(|(_, spread)| spread),
            )
        });
        let (lower, upper) = interval.unzip();
        Prediction { class: class.map(|class| &self.info.classes[class]), score, probability, lower, upper }
    }

    #[inline]
    pub(super) fn score_of(head: &[f64], entries: impl Iterator<Item = (u32, f32)>) -> f64 {
        head[0] + entries.map(|(column, value)| head[column as usize + 1] * f64::from(value)).sum::<f64>()
    }

    /// The class that a head stands for, where there is one head for each.
    pub(crate) fn class_of(&self, head: usize) -> Option<&Label> {
        self.info.classes.get(head).filter(|_| self.info.task == Task::Multiclass)
    }

    /// Each feature with its index in a head: ids in order, then names in order. So an export does not
    /// depend on which row came first.
    pub(super) fn sorted_features(&self) -> Vec<(Feature<'_>, usize)> {
        let mut features: Vec<_> = self.features.in_use().map(|(column, feature)| (feature, column + 1)).collect();
        features.sort_unstable();
        features
    }

    /// The rule for the feature at this index in a head.
    pub(super) fn rule_at(&self, index: usize) -> Option<&Rule> {
        self.cleaning.rule(index.checked_sub(1)? as u32)
    }

    /// The weights furthest from 0.
    pub(crate) fn largest_weights(&self, count: usize) -> Vec<Weight<'_>> {
        let mut largest: Vec<Weight<'_>> = Vec::new();
        for (head, weights) in self.heads.iter().enumerate() {
            for (column, feature) in self.features.in_use() {
                let weight = weights[column + 1];
                let to_beat = largest.last().filter(|_| largest.len() == count).map_or(0.0, |least| least.weight.abs());
                if weight.abs() > to_beat {
                    let place = largest.partition_point(|kept| kept.weight.abs() >= weight.abs());
                    largest.insert(place, Weight { feature: feature.to_string(), class: self.class_of(head), weight });
                    largest.truncate(count);
                }
            }
        }
        largest
    }

    /// Whether it makes its features automatically, and so has forests or will have.
    pub(crate) fn has_transformer(&self) -> bool {
        self.making.as_ref().is_some_and(|making| making.fitted.is_some())
    }

    pub(crate) fn is_finite(&self) -> bool {
        self.heads.iter().flatten().all(|weight| weight.is_finite())
    }
}

pub(super) fn only_row(batch: &Option<Batch>) -> Option<BatchRow<'_>> {
    batch.as_ref()?.rows().next()
}

/// Under the logistic loss, of the class that `score` chose from all the heads' `scores`.
pub fn probability(task: Task, score: f64, scores: impl Iterator<Item = f64>) -> f64 {
    let total: f64 = if task == Task::Multiclass { scores.map(sigmoid).sum() } else { 0.0 };
    if total > 0.0 { sigmoid(score) / total } else { sigmoid(score) }
}

/// Appends a score with the seven or so digits that `f32` inputs justify. A large one gets all its
/// digits, since it may be a small change on a large intercept.
pub fn write_score(score: f64, out: &mut Vec<u8>) {
    let mut buffer = zmij::Buffer::new();
    let text = if score.abs() < 1e3 { buffer.format(score as f32) } else { buffer.format(score) };
    out.extend_from_slice(text.strip_suffix(".0").unwrap_or(text).as_bytes());
}
