//! What the options say about making features.

use super::resolved::Options;
use crate::features::{Aim, Labels, Objective, OutlyingLabels, Transformer};
use crate::model::Task;
use crate::problem::Loss;
use crate::rows::millis;

impl Options {
    /// Whether rows are scored before they are learned even in a fit, because the model is made from its own residuals.
    pub(crate) fn is_prequential(&self) -> bool {
        self.table.auto || self.interval.is_some()
    }

    /// Whether rows wait in the pipeline, which then has a state to save.
    pub(crate) fn queues_rows(&self) -> bool {
        self.is_prequential() || self.table.changes_rows()
    }

    pub(crate) fn labels(&self, task: Task) -> Labels {
        match task {
            Task::Regression => Labels::Amounts {
                drops_outliers: self.cleaning().is_some_and(|outlying| outlying != OutlyingLabels::Keep),
            },
            Task::Binary => Labels::TwoClasses(self.positive.clone()),
            Task::Multiclass => Labels::ManyClasses,
        }
    }

    /// Tells the fitted states that these options make, for a store that has forgotten this many rows, from all others.
    pub(crate) fn lineage(&self, forgotten_rows: u64) -> u64 {
        let problem = serde_json::Value::from(self.describe_problem()).to_string();
        xxhash_rust::xxh3::xxh3_64_with_seed(problem.as_bytes(), forgotten_rows)
    }

    pub(crate) fn transformer(&self, task: Task) -> Option<Transformer> {
        let objective = match self.loss {
            Loss::Squared => Objective::Squared,
            Loss::Absolute | Loss::Huber(_) => Objective::Quantile(0.5),
            Loss::Quantile(level) => Objective::Quantile(level as f32),
            Loss::Hinge | Loss::SquaredHinge | Loss::Logistic => Objective::Logistic,
        };
        let aim = Aim { objective, has_spread: self.interval.is_some(), seed: self.solver.seed };
        self.table.auto.then(|| Transformer::new(self.horizon.map_or(0, millis), self.labels(task), aim))
    }
}
