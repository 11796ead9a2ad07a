//! What a model says about itself. This is the JSON header of its file.

use serde::{Deserialize, Serialize};

use crate::problem::Loss;
use crate::rows::{Label, Millis};
use crate::solver::Status;

/// What a model predicts.
#[non_exhaustive]
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Task {
    /// One of two classes.
    Binary,
    /// One of several classes, each fitted against the rest.
    Multiclass,
    /// A number.
    Regression,
}

impl Task {
    /// The task as a config file spells it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Binary => "binary",
            Self::Multiclass => "multiclass",
            Self::Regression => "regression",
        }
    }

    /// The index of the class that the heads' scores choose, and the score that chose it.
    #[inline]
    pub(crate) fn decide(self, scores: impl Iterator<Item = f64>, classes: usize) -> (Option<usize>, f64) {
        let (winner, score) =
            scores.enumerate().reduce(|best, next| if next.1 > best.1 { next } else { best }).unwrap_or_default();
        let class = match self {
            Self::Binary => usize::from(score > 0.0 && classes > 1),
            _ => winner,
        };
        (Some(class).filter(|&class| class < classes), score)
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Info {
    /// Rises each time a daemon publishes a model.
    pub version: u64,
    pub created: Millis,
    pub task: Task,
    pub loss: Loss,
    /// In sorted order, so of two the negative one is first.
    pub classes: Vec<Label>,
    /// The model options, under their config keys.
    pub options: serde_json::Value,
    /// The `l2` in force, which under `auto` is on rescaled features.
    pub l2: f64,
    /// The rows it was trained on, and how many of them the objective and the gap cover.
    pub rows: usize,
    pub certified_rows: usize,
    pub objective: Option<f64>,
    pub lower_bound: Option<f64>,
    pub gap: Option<f64>,
    /// Why an objective has no lower bound beside it.
    #[serde(default)]
    pub no_bound_reason: Option<String>,
    /// In a blend, the candidate that the objective, the bound, the gap and the status are of. Nothing is
    /// proven of the blend itself.
    #[serde(default)]
    pub gap_candidate: Option<String>,
    /// Anything but `running` means that the gap is of exactly these rows, and of these weights or that candidate's.
    pub status: Status,
    pub iterations: u64,
    pub fev: u64,
    pub validation: Validation,
    /// How many rows its store had forgotten that it is no longer trained on.
    #[serde(default)]
    pub forgotten_rows: u64,
}

impl Info {
    /// Reads a file's header. One of version 1 does not name the candidate that a blend's gap is of.
    pub(super) fn from_json(json: &[u8]) -> Option<Self> {
        let mut info: Self = serde_json::from_slice(json).ok()?;
        if info.options["window"] == "auto" {
            info.gap_candidate.get_or_insert_with(|| "all".into());
        }
        Some(info)
    }
}

/// Progressive validation: each row was scored before it was learned.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Validation {
    pub overall: Scores,
    pub recent: Scores,
    /// How many standard errors the recent loss is above its longer run.
    pub drift: f64,
}

/// A figure is `None` where the task has no such figure, or no row has been scored.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Scores {
    pub rows: u64,
    pub loss: Option<f64>,
    pub accuracy: Option<f64>,
    /// Of always answering the commonest class so far.
    pub baseline_accuracy: Option<f64>,
    pub auc: Option<f64>,
    pub mean_absolute_error: Option<f64>,
    pub root_mean_squared_error: Option<f64>,
    /// Of always answering the mean label so far.
    pub baseline_mean_absolute_error: Option<f64>,
    /// The share of labels that lay within their rows' intervals.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub coverage: Option<f64>,
}
