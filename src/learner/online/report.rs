//! What a learner publishes: its model, and how training stands. Neither costs more for a larger model.

use super::stream::Stream;
use crate::learner::fit::solution::Report;
use crate::learner::options::Window;
use crate::learner::schedule::Progress;
use crate::model::{Info, Model, Validation};
use crate::rows::Label;
use crate::solver::{NoBound, Status};

impl Stream {
    pub fn report(&self) -> Report {
        let solved = &self.follower.solution.report;
        let followed = self.follower.rows();
        let most = if let Window::Rows(rows) = self.options.window { rows as usize } else { usize::MAX };
        Report {
            next_row: solved.next_row + followed as u64,
            window_rows: most.min(solved.window_rows + followed),
            working_rows: most.min(solved.working_rows + followed),
            ..solved.clone()
        }
    }

    pub fn classes(&self) -> Vec<Label> {
        let solution = &self.follower.solution;
        if solution.targets.is_empty() { Vec::new() } else { solution.classes.names(self.task, &self.options) }
    }

    pub fn validation(&self) -> Validation {
        self.evaluator.progressive.summary(self.task)
    }

    pub fn versioned_model(&self, version: u64) -> Model {
        let mut model = self.bare_model(version);
        model.info.options = self.options.describe();
        model.info.validation = self.validation();
        model
    }

    /// Without its options and its validation, which cost more than scoring a row does.
    pub fn bare_model(&self, version: u64) -> Model {
        let solution = &self.follower.solution;
        let report = self.report();
        let optimality = solution.certified.map(|certified| certified.optimality);
        let info = Info {
            version,
            created: crate::rows::now(),
            task: self.task,
            loss: self.options.loss,
            classes: self.classes(),
            options: serde_json::Value::Null,
            l2: solution.l2,
            rows: report.working_rows,
            certified_rows: solution.certified.map_or(0, |certified| certified.rows),
            objective: optimality.map(|optimality| optimality.objective),
            lower_bound: optimality.and_then(|optimality| optimality.lower_bound),
            gap: optimality.and_then(|optimality| optimality.gap),
            no_bound_reason: optimality.and_then(|optimality| optimality.no_bound).map(NoBound::explanation),
            gap_candidate: report.candidates.first().map(|first| first.name.clone()),
            status: if self.progress() == Progress::Settled && !self.needs_remaking() {
                solution.status
            } else {
                Status::Running
            },
            iterations: report.last.number,
            fev: solution.fev,
            validation: Validation::default(),
            forgotten_rows: report.left_out.forgotten_rows,
        };
        Model {
            info,
            features: self.pipeline.features().clone(),
            roles: self.pipeline.roles().clone(),
            cleaning: solution.cleaning.clone(),
            columns: solution.columns.clone(),
            making: self.pipeline.making(),
            band: self.evaluator.band(self.pipeline.roles()),
            heads: solution.heads.current().clone(),
        }
    }
}
