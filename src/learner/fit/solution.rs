//! What the optimiser has found so far: all that is needed to score rows, and to learn new ones, without it.

use std::sync::Arc;

use serde::Serialize;

use super::candidate::{Candidate, Certified};
use super::classes::Classes;
use super::optimiser::{LeftOut, Optimiser};
use crate::features::{Cleaning, Copies, TableColumns};
use crate::learner::schedule::Progress;
use crate::model::Task;
use crate::problem::{Curvature, Target};
use crate::solver::{Iteration, Status};

pub struct Solution {
    /// The candidates' weights, each by its share.
    pub heads: Copies<Vec<Vec<f64>>>,
    pub curvature: Curvature,
    pub classes: Classes,
    /// Empty until there are rows.
    pub targets: Vec<Target>,
    pub cleaning: Arc<Cleaning>,
    pub columns: Arc<TableColumns>,
    /// Whether the optimiser has rows that it has not learned yet.
    pub is_behind: bool,
    /// Whether no row has had any weight.
    pub is_blank: bool,
    /// These describe the first candidate.
    pub l2: f64,
    pub certified: Option<Certified>,
    pub status: Status,
    pub report: Report,
    /// Of all the candidates.
    pub fev: u64,
}

/// How training stands. With several candidates it describes the first, which keeps every row.
#[derive(Clone, Debug, Default)]
pub struct Report {
    /// The learner's number for the row after the last one taken.
    pub next_row: u64,
    pub left_out: LeftOut,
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

impl Optimiser {
    pub fn solution(&self) -> Solution {
        let data = &self.data;
        let first = &self.candidates[0];
        Solution {
            heads: Copies::new(self.blended_heads()),
            curvature: self.leading_candidate().curvature(),
            classes: data.classes.clone(),
            targets: data.targets.clone(),
            cleaning: data.cleaner.cleaning().clone(),
            columns: data.cleaner.columns().clone(),
            is_behind: self.progress() == Progress::Behind,
            is_blank: first.size().weight == 0.0,
            l2: first.l2,
            certified: first.certified,
            status: self.status(),
            report: self.report(),
            fev: self.candidates.iter().map(|candidate| candidate.size().products).sum(),
        }
    }

    pub fn status(&self) -> Status {
        if self.progress() == Progress::Settled { self.candidates[0].status() } else { Status::Running }
    }

    /// The one with the greatest share, among those whose weights are in the blend's own units.
    fn leading_candidate(&self) -> &Candidate {
        let plain = self.candidates.iter().zip(&self.blend.shares).filter(|(one, _)| one.score_factor() == 1.0);
        plain.max_by(|a, b| a.1.total_cmp(b.1)).map_or(&self.candidates[0], |(candidate, _)| candidate)
    }

    fn report(&self) -> Report {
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
            left_out: self.left_out,
            next_row: self.data.row_numbers().end,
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
}
