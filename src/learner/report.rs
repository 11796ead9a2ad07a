//! What a learner publishes: its model, and how training stands.

use serde::Serialize;

use super::candidate::Candidate;
use super::engine::Learner;
use super::made_rows::MadeRows;
use super::schedule::Progress;
use super::trail::Trail;
use crate::model::{Info, Model, Task, Validation};
use crate::solver::{Iteration, NoBound, Status};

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
    /// In plain words, for a candidate on top of made features.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub description: Option<String>,
    pub rows: usize,
    pub l2: f64,
    /// Its part in the served model.
    pub share: f64,
    pub recent_loss: f64,
    pub gap: Option<f64>,
}

impl Learner {
    pub(crate) fn report(&self) -> Report {
        let describe = |(index, candidate): (usize, &Candidate)| CandidateReport {
            name: candidate.name(),
            description: candidate.description(),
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
            candidates: if self.is_blend() {
                self.candidates.iter().enumerate().map(describe).collect()
            } else {
                Vec::new()
            },
        }
    }

    pub(super) fn is_blend(&self) -> bool {
        self.candidates.len() > 1
    }

    pub(super) fn status(&self) -> Status {
        if self.progress() == Progress::Settled { self.candidates[0].status() } else { Status::Running }
    }

    pub(crate) fn trail(&self) -> &Trail {
        &self.board.forecasts
    }

    pub(crate) fn validation(&self) -> Validation {
        self.board.progressive.summary(self.data.task)
    }

    /// The candidates' weights, each by its share.
    fn blended_heads(&self) -> Vec<Vec<f64>> {
        let head_count = if self.data.task == Task::Multiclass { self.data.targets.len() } else { 1 };
        let mut heads = vec![vec![0.0; self.data.dimension()]; head_count];
        for (candidate, share) in self.candidates.iter().zip(&self.blend.shares) {
            let share = share * candidate.score_factor();
            for (blended, head) in heads.iter_mut().zip(&candidate.heads) {
                for (blended, weight) in blended.iter_mut().zip(head.solver.best_point()) {
                    *blended += share * weight;
                }
            }
        }
        heads
    }

    pub(crate) fn versioned_model(&self, version: u64) -> Model {
        let data = &self.data;
        let first = &self.candidates[0];
        let optimality = first.certified.map(|certified| certified.optimality);
        let info = Info {
            version,
            created: crate::rows::now(),
            task: data.task,
            loss: data.options.loss,
            classes: if data.targets.is_empty() { Vec::new() } else { data.classes.names(data.task, &data.options) },
            options: data.options.describe(),
            l2: first.l2,
            rows: first.size().working,
            certified_rows: first.certified.map_or(0, |certified| certified.rows),
            objective: optimality.map(|optimality| optimality.objective),
            lower_bound: optimality.and_then(|optimality| optimality.lower_bound),
            gap: optimality.and_then(|optimality| optimality.gap),
            no_bound_reason: optimality.and_then(|optimality| optimality.no_bound).map(NoBound::explanation),
            gap_candidate: self.is_blend().then(|| first.name()),
            status: self.status(),
            iterations: first.last_iteration().number,
            fev: self.candidates.iter().map(|candidate| candidate.size().products).sum(),
            validation: self.validation(),
        };
        Model {
            info,
            features: data.features.clone(),
            cleaning: data.cleaner.cleaning().clone(),
            columns: data.cleaner.columns().clone(),
            making: self.made_rows.as_ref().and_then(MadeRows::making),
            band: self.board.calibration.as_ref().and_then(|calibration| calibration.band_for(&data.features)),
            heads: self.blended_heads(),
        }
    }
}
