//! What a learner publishes: its model, and how training stands.

use serde::Serialize;

use super::Learner;
use super::candidate::Candidate;
use crate::model::{Info, Model, Task, Validation};
use crate::solver::{Iteration, Status};

/// How training stands. With several candidates it describes the first, which keeps every row.
#[derive(Clone, Debug, Default)]
pub struct Report {
    /// The store's number for the row after the last one taken.
    pub next_row: u64,
    pub window_rows: usize,
    pub working_rows: usize,
    /// Of the head that has made the most iterations.
    pub last: Iteration,
    /// Empty unless there are several.
    pub candidates: Vec<CandidateReport>,
}

#[derive(Clone, Debug, Serialize)]
pub struct CandidateReport {
    pub name: String,
    pub rows: usize,
    pub l2: f64,
    /// Its part in the served model.
    pub share: f64,
    pub recent_loss: f64,
    pub gap: Option<f64>,
}

impl Candidate {
    fn last_iteration(&self) -> Iteration {
        self.heads.iter().map(|head| head.solver.last).max_by_key(|last| last.number).unwrap_or_default()
    }
}

impl Learner {
    pub fn report(&self) -> Report {
        let describe = |(index, candidate): (usize, &Candidate)| CandidateReport {
            name: candidate.name(),
            rows: candidate.size().stored,
            l2: candidate.l2,
            share: self.blend.shares[index],
            recent_loss: self.blend.recent_loss[index],
            gap: candidate.certified.and_then(|certified| certified.optimality.gap),
        };
        let first = &self.candidates[0];
        Report {
            next_row: self.row_numbers().end,
            window_rows: first.size().stored,
            working_rows: first.size().working,
            last: first.last_iteration(),
            candidates: self
                .candidates
                .iter()
                .enumerate()
                .filter(|_| self.candidates.len() > 1)
                .map(describe)
                .collect(),
        }
    }

    /// The gap as it stands in the middle of a fit, if one has been measured.
    pub fn running_gap(&self) -> Option<f64> {
        self.candidates[0].heads.iter().filter_map(|head| head.optimality()?.gap).reduce(f64::max)
    }

    pub fn validation(&self) -> Validation {
        self.progressive.summary(self.task)
    }

    pub fn model(&self, version: u64) -> Model {
        let head_count = if self.task == Task::Multiclass { self.targets.len() } else { 1 };
        let mut heads = vec![vec![0.0; self.features.len() + 1]; head_count];
        for (candidate, share) in self.candidates.iter().zip(&self.blend.shares) {
            let share = share * candidate.score_factor();
            for (blended, head) in heads.iter_mut().zip(&candidate.heads) {
                blended
                    .iter_mut()
                    .zip(head.solver.best_point())
                    .for_each(|(blended, weight)| *blended += share * weight);
            }
        }
        let first = &self.candidates[0];
        let optimality = first.certified.map(|certified| certified.optimality);
        let info = Info {
            version,
            created: crate::rows::now(),
            task: self.task,
            loss: self.options.loss,
            classes: self
                .classes
                .names(self.task, &self.options)
                .into_iter()
                .filter(|_| !self.targets.is_empty())
                .collect(),
            options: self.options.describe(),
            l2: first.l2,
            rows: first.size().working,
            certified_rows: first.certified.map_or(0, |certified| certified.rows),
            objective: optimality.map(|optimality| optimality.objective),
            lower_bound: optimality.and_then(|optimality| optimality.lower_bound),
            gap: optimality.and_then(|optimality| optimality.gap),
            status: if self.is_settled() { first.status() } else { Status::Running },
            iterations: first.last_iteration().number,
            fev: self.candidates.iter().map(|candidate| candidate.size().products).sum(),
            validation: self.validation(),
        };
        Model { info, features: self.features.clone(), heads }
    }
}
