//! The part of a learner that holds all the rows, and runs AN-SPS on them.
//!
//! Every step here goes over all the features, and some over all the rows. So a stream's rows are handed over
//! several at a time, and a daemon runs this part on other threads.

use std::ops::ControlFlow;
use std::sync::Arc;

use rayon::prelude::*;

use super::blend::Blend;
use super::candidate::Candidate;
use super::data::Data;
use super::judge::{Judge, score_known};
use super::{constant, lopsided};
use crate::features::Roles;
use crate::learner::options::Options;
use crate::learner::schedule::{Pace, Progress};
use crate::model::Task;
use crate::rows::{Dictionary, PackedRows, Run};

pub struct Optimiser {
    pub data: Data,
    /// Several under an automatic window, and otherwise one.
    pub candidates: Vec<Candidate>,
    pub blend: Blend,
    /// False where labels come late, since the candidates must then be judged as they were before.
    pub judges_on_arrival: bool,
    pub left_out: LeftOut,
}

/// How far the rows are free of those that have tombstones in the store.
#[derive(Clone, Copy, Debug, Default)]
pub struct LeftOut {
    /// The store's numbers are greater than the learner's by this.
    pub gaps: u64,
    /// Those that were forgotten on request, held rows included.
    pub forgotten_rows: u64,
}

/// What has happened to the rows since the optimiser last heard.
#[derive(Default)]
pub struct News {
    /// The numbers of the rows that it must leave out first, rising. All other numbers here count without them.
    pub gone: Vec<u64>,
    pub left_out: LeftOut,
    pub runs: Vec<Run>,
    /// Whether they came one after another, so that the candidates can be judged by them.
    pub is_stream: bool,
    pub features: Arc<Dictionary>,
    pub roles: Arc<Roles>,
    pub label_texts: Arc<Dictionary>,
    /// The store's number for the oldest row that it keeps, if it has dropped some.
    pub first_kept: Option<u64>,
    /// The columns that have lost their features, rising. The rows may have new features in them.
    pub freed: Vec<u32>,
}

pub fn candidates_for(data: &Data) -> Vec<Candidate> {
    data.strategy.plans.iter().map(|&plan| Candidate::new(plan, &data.options)).collect()
}

impl Optimiser {
    pub fn new(options: Options, task: Task, first_row: u64, left_out: LeftOut) -> Self {
        let data = Data::new(options, task, first_row);
        Self {
            candidates: candidates_for(&data),
            blend: Blend::new(&data.strategy),
            judges_on_arrival: true,
            left_out,
            data,
        }
    }

    /// Starts over on the same rows.
    pub fn change_task(&mut self, task: Task) {
        self.data.change_task(task);
        self.candidates = candidates_for(&self.data);
        if self.data.rows.len() > 0 {
            self.count_classes(0, self.data.row_numbers().start);
            self.hand_out(0, self.data.rows.len());
        }
    }

    pub fn take(&mut self, mut news: News) {
        if !news.gone.is_empty() {
            // Columns that retention has freed are still in use until it has dropped its rows, below.
            let freed = if news.first_kept.is_none() { std::mem::take(&mut news.freed) } else { Vec::new() };
            self.leave_out(&news.gone, &freed);
        }
        self.left_out = news.left_out;
        let count: usize = news.runs.iter().map(Run::len).sum();
        if news.is_stream && count > 0 {
            // Done ahead of new rows, since a stream that pauses is certified to the end instead.
            self.on_each_candidate(Candidate::certify_if_due);
        }
        self.drop_before(news.first_kept);
        if !news.freed.is_empty() {
            if self.data.cleaner.forget(&news.freed, &mut self.data.rows) {
                self.on_each_candidate(Candidate::reread_rows);
            }
            self.on_each_candidate(|candidate, data| candidate.forget(&news.freed, data));
        }
        self.data.features = news.features;
        self.data.roles = news.roles;
        self.data.label_texts = news.label_texts;
        if count > 0 {
            let first_new_row = self.data.row_numbers().end;
            let old_runs = self.data.push(news.runs);
            if news.is_stream && self.judges_on_arrival && self.is_blend() {
                let losses = self.losses(&self.data.rows, old_runs);
                self.reweigh(losses.chunks(self.candidates.len()));
            }
            self.count_classes(old_runs, first_new_row);
            if self.data.renew_cleaning() {
                self.on_each_candidate(Candidate::reread_rows);
            }
            self.hand_out(old_runs, count);
        }
        // Some of the new rows may have been dropped already.
        self.drop_before(news.first_kept);
    }

    fn drop_before(&mut self, first_kept: Option<u64>) {
        let Some(first_kept) = first_kept else { return };
        for candidate in &mut self.candidates {
            candidate.evict_before(first_kept, &self.data);
        }
        self.data.drop_before(first_kept);
    }

    pub fn is_blend(&self) -> bool {
        self.candidates.len() > 1
    }

    /// For each row of all runs but the oldest `old_runs`, the loss of each candidate.
    pub fn losses(&self, rows: &PackedRows, old_runs: usize) -> Vec<f64> {
        let Data { options, strategy, task, classes, targets, label_texts, .. } = &self.data;
        let as_sent = || rows.runs_from(old_runs).flat_map(Run::iter).map(|(_, row)| row);
        let judge = Judge::new(options, *task, (classes, targets), label_texts, as_sent());
        let cost = if strategy.judges_by_error { Judge::error } else { Judge::loss };
        let factors: Vec<f64> = self.candidates.iter().map(Candidate::score_factor).collect();
        let mut scores = vec![0.0; judge.targets.len()];
        let mut losses = Vec::new();
        for ((_, cleaned), row) in rows.iter_from(old_runs).zip(as_sent()) {
            // An outlying label would decide the blend for a long time.
            let is_outlier = !strategy.judges_outliers && cleaned.weight() == 0.0;
            for (candidate, factor) in self.candidates.iter().zip(&factors) {
                for (score, head) in scores.iter_mut().zip(&candidate.heads) {
                    *score = factor * score_known(cleaned, head.solver.best_point());
                }
                losses.push(if is_outlier { 0.0 } else { cost(&judge, row, &scores) });
            }
        }
        losses
    }

    /// Takes in the candidates' losses on some rows.
    pub fn reweigh<'a>(&mut self, losses: impl Iterator<Item = &'a [f64]>) {
        for of_row in losses {
            self.blend.observe(of_row);
        }
        self.blend.reweigh();
    }

    fn count_classes(&mut self, old_runs: usize, first_new_row: u64) {
        if self.data.count_classes(old_runs) {
            for candidate in &mut self.candidates {
                candidate.retarget(&self.data, first_new_row);
            }
        }
    }

    fn hand_out(&mut self, old_runs: usize, count: usize) {
        self.on_each_candidate(|candidate, data| candidate.append(data, old_runs, count));
    }

    pub fn on_each_candidate(&mut self, work: impl Fn(&mut Candidate, &Data) + Sync) {
        self.candidates.par_iter_mut().for_each(|candidate| work(candidate, &self.data));
    }

    pub fn progress(&self) -> Progress {
        if self.candidates.iter().any(Candidate::is_behind) {
            Progress::Behind
        } else if self.candidates.iter().all(|candidate| candidate.is_settled) {
            Progress::Settled
        } else {
            Progress::CaughtUp
        }
    }

    /// One iteration of every solver that has work at this pace.
    pub fn step(&mut self, pace: Pace) {
        self.on_each_candidate(|candidate, data| candidate.step(data, pace));
        if pace == Pace::Certify && self.progress() == Progress::Settled {
            lopsided::check(&self.data, &self.candidates[0]);
            constant::check(&self.data, &self.candidates[0]);
        }
    }

    /// Steps until every row has been learned.
    pub fn catch_up(&mut self) {
        for _ in 0..self.data.options.solver.max_iterations {
            if self.progress() != Progress::Behind {
                break;
            }
            self.step(Pace::Follow);
        }
    }

    /// Steps to a certified optimum, or to the limit on iterations, unless `watch` breaks off after a step.
    pub fn solve(&mut self, mut watch: impl FnMut(&Self) -> ControlFlow<()>) {
        for _ in 0..self.data.options.solver.max_iterations {
            if self.progress() == Progress::Settled {
                return;
            }
            self.step(Pace::Certify);
            if watch(self).is_break() {
                return;
            }
        }
        for candidate in self.candidates.iter_mut().filter(|candidate| !candidate.is_settled) {
            candidate.give_up(&self.data);
        }
    }
}
