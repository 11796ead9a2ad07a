//! What the heads' scores cost on a row that they have not learned.

use std::borrow::Cow;

use super::classes::Classes;
use crate::learner::options::Options;
use crate::model::Task;
use crate::problem::{Loss, Target};
use crate::rows::{Dictionary, Row};

pub struct Judge<'a> {
    task: Task,
    loss: Loss,
    pub classes: Cow<'a, Classes>,
    pub targets: Cow<'a, [Target]>,
    /// Whether a prediction is one of the classes, and not one of two sides.
    is_by_index: bool,
}

impl<'a> Judge<'a> {
    /// The very first `rows` meet a model of zeros with no targets, which needs their classes to be judged at all.
    pub fn new<'b>(
        options: &Options,
        task: Task,
        (classes, targets): (&'a Classes, &'a [Target]),
        label_texts: &Dictionary,
        rows: impl Iterator<Item = Row<'b>>,
    ) -> Self {
        let loss = options.loss;
        if !targets.is_empty() {
            // A model that has met one class answers that class, whatever the score.
            let is_by_index = task == Task::Multiclass || (classes.len() == 1 && options.positive.is_empty());
            return Self { task, loss, classes: Cow::Borrowed(classes), targets: targets.into(), is_by_index };
        }
        let mut classes = Classes::default();
        if task != Task::Regression {
            classes.count(rows.map(|row| (row.label(), 1)), label_texts, options);
        }
        let targets = classes.targets(task, options).into();
        Self { task, loss, classes: Cow::Owned(classes), targets, is_by_index: task == Task::Multiclass }
    }

    /// 1 for a wrong class, or the distance from an amount.
    #[inline]
    pub fn error(&self, row: Row<'_>, scores: &[f64]) -> f64 {
        let (sign, label) = self.targets[0].sign_and_offset(row);
        let (choices, truth) = match self.task {
            Task::Regression => return (label - scores[0]).abs(),
            _ if self.is_by_index => (self.classes.len(), self.classes.index_of(row.label())),
            _ => (2, Some((sign > 0.0).into())),
        };
        f64::from(self.task.decide(scores.iter().copied(), choices).0 != truth)
    }

    #[inline]
    pub fn loss(&self, row: Row<'_>, scores: &[f64]) -> f64 {
        let each = self.targets.iter().map(|target| target.sign_and_offset(row)).zip(scores);
        each.map(|((sign, offset), score)| self.loss.value(offset - sign * score)).sum()
    }
}

/// The score under weights that may not cover the row's newest features.
#[inline]
pub fn score_known(row: Row<'_>, x: &[f64]) -> f64 {
    let mut score = x.first().copied().unwrap_or(0.0);
    row.for_each(|column, value| score += x.get(column + 1).map_or(0.0, |weight| weight * value));
    score
}
