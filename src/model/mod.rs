//! The model: weights in the user's units, and a record of what made them.

mod checkpoints;
pub mod export;
mod file;
mod info;

use std::sync::Arc;

pub use checkpoints::Checkpoints;
pub use file::{ModelError, ModelFile};
pub use info::{Info, Scores, Task, Validation};

use crate::problem::{Loss, sigmoid};
use crate::rows::{BatchRow, Dictionary, Feature, Label};

#[derive(Clone, Debug)]
pub struct Model {
    pub info: Info,
    pub features: Arc<Dictionary>,
    /// One linear function, or one for each class of a multiclass task: the intercept, then a
    /// weight for each feature.
    pub heads: Vec<Vec<f64>>,
}

/// What a model says of one row.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize)]
pub struct Prediction<'a> {
    /// `None` in regression, and before any class is known.
    #[serde(rename = "label", skip_serializing_if = "Option::is_none")]
    pub class: Option<&'a Label>,
    /// The decision value, which for several classes is the winner's. In regression, the prediction.
    pub score: f64,
    /// Under the logistic loss: of the positive class, or for several classes of the winner.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub probability: Option<f64>,
}

impl Model {
    /// Features that the model has never seen count for nothing.
    #[inline]
    pub fn predict<'a>(&self, entries: impl Iterator<Item = (Feature<'a>, f32)> + Clone) -> Prediction<'_> {
        let score_of = |head: &Vec<f64>| {
            let weighted =
                |(feature, value)| Some(head[self.features.column(feature)? as usize + 1] * f64::from(value));
            head[0] + entries.clone().filter_map(weighted).sum::<f64>()
        };
        let logistic = self.info.loss == Loss::Logistic;
        let mut odds = 0.0;
        let scores =
            self.heads.iter().map(score_of).inspect(|&score| odds += if logistic { sigmoid(score) } else { 0.0 });
        let (class, score) = self.info.task.decide(scores, self.info.classes.len());
        let probability = logistic.then(|| match self.info.task {
            Task::Multiclass if odds > 0.0 => sigmoid(score) / odds,
            _ => sigmoid(score),
        });
        Prediction { class: class.map(|class| &self.info.classes[class]), score, probability }
    }

    pub fn unknown_features<'a>(&self, rows: impl Iterator<Item = BatchRow<'a>>) -> Unknown {
        let (mut names, mut all, mut unknown) = (Vec::new(), 0usize, 0);
        for (feature, _) in rows.flat_map(|row| row.entries()) {
            all += 1;
            if self.features.column(feature).is_none() {
                unknown += 1;
                let name = (names.len() < 10).then(|| feature.to_string());
                names.extend(name.filter(|name| !names.contains(name)));
            }
        }
        Unknown { names, share: f64::from(unknown) / all.max(1) as f64 }
    }

    /// The class that a head stands for, where there is one head for each.
    pub fn class_of(&self, head: usize) -> Option<&Label> {
        self.info.classes.get(head).filter(|_| self.info.task == Task::Multiclass)
    }

    /// The weights furthest from 0.
    pub fn largest_weights(&self, count: usize) -> Vec<Weight<'_>> {
        let mut largest: Vec<Weight<'_>> = Vec::new();
        for (head, weights) in self.heads.iter().enumerate() {
            for (feature, &weight) in
                self.features.features_from(0).zip(&weights[1..]).filter(|(_, weight)| **weight != 0.0)
            {
                if largest.len() < count || largest.last().is_some_and(|least| weight.abs() > least.weight.abs()) {
                    let place = largest.partition_point(|kept| kept.weight.abs() >= weight.abs());
                    largest.insert(place, Weight { feature: feature.to_string(), class: self.class_of(head), weight });
                    largest.truncate(count);
                }
            }
        }
        largest
    }

    pub fn is_finite(&self) -> bool {
        self.heads.iter().flatten().all(|weight| weight.is_finite())
    }
}

/// The features of some rows that a model has never seen: the first few, and their share of all values.
pub struct Unknown {
    pub names: Vec<String>,
    pub share: f64,
}

#[derive(Debug, serde::Serialize)]
pub struct Weight<'a> {
    pub feature: String,
    pub class: Option<&'a Label>,
    pub weight: f64,
}

/// Appends a score with the seven or so digits that `f32` inputs justify. A large one gets all its
/// digits, since it may be a small change on a large intercept.
pub fn write_score(score: f64, out: &mut Vec<u8>) {
    let mut buffer = zmij::Buffer::new();
    let text = if score.abs() < 1e3 { buffer.format(score as f32) } else { buffer.format(score) };
    out.extend_from_slice(text.strip_suffix(".0").unwrap_or(text).as_bytes());
}
