//! What the options say about making features.

use super::resolved::Options;
use crate::features::{Aim, Labels, Maker, Objective, WildLabels};
use crate::model::Task;
use crate::problem::Loss;
use crate::rows::millis;

impl Options {
    /// Whether rows are scored before they are learned even in a fit, because the model is made from its own misses.
    pub(crate) fn walks(&self) -> bool {
        self.table.auto || self.interval.is_some()
    }

    /// Whether the learner trains on rows of its own, and not on those that were sent, where they lie.
    pub(crate) fn makes_rows(&self) -> bool {
        self.walks() || self.table.changes_rows()
    }

    pub(crate) fn labels(&self, task: Task) -> Labels {
        match task {
            Task::Regression => {
                Labels::Amounts { drops_wild: self.cleaning().is_some_and(|wild| wild != WildLabels::Keep) }
            }
            Task::Binary => Labels::TwoClasses(self.positive.clone()),
            Task::Multiclass => Labels::ManyClasses,
        }
    }

    /// As [`crate::features::Recipe::lineage`], for a store that has forgotten this many rows.
    pub(crate) fn lineage(&self, forgotten_rows: u64) -> u64 {
        let problem = serde_json::Value::from(self.describe_problem()).to_string();
        xxhash_rust::xxh3::xxh3_64_with_seed(problem.as_bytes(), forgotten_rows)
    }

    pub(crate) fn maker(&self, task: Task) -> Option<Maker> {
        let objective = match self.loss {
            Loss::Squared => Objective::Squared,
            Loss::Absolute | Loss::Huber(_) => Objective::Quantile(0.5),
            Loss::Quantile(level) => Objective::Quantile(level as f32),
            Loss::Hinge | Loss::SquaredHinge | Loss::Logistic => Objective::Logistic,
        };
        let aim = Aim { objective, has_spread: self.interval.is_some(), seed: self.solver.seed };
        self.table.auto.then(|| Maker::new(self.horizon.map_or(0, millis), self.labels(task), aim))
    }
}
