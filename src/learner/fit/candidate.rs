//! One window over the rows, with its problem and its heads.

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::data::Data;
use super::expiry::{Dated, Expiry, Misjudged};
use super::head::Head;
use super::pilot::Pilot;
use super::strategy::Plan;
use crate::learner::options::{Options, Window};
use crate::learner::schedule::{Changes, Pace};
use crate::problem::{Curvature, Moments, Penalty, Problem, Shard, Size, clear_columns};
use crate::solver::{Iteration, Optimality, Solver, Status};

/// A version 1 checkpoint's gap took no account of rounding, so it is proven again where values are larger than
/// this. A lower limit would cost more restarts a few passes.
const GREATEST_UNCHECKED_SCALE: f64 = 1e4;

/// The last gap that was measured, and how many rows it is of.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Certified {
    #[serde(rename = "standing")]
    pub optimality: Optimality,
    pub rows: usize,
}

pub struct Candidate {
    plan: Plan,
    /// All hold the same rows, under the same numbers.
    pub heads: Vec<Head>,
    pub certified: Option<Certified>,
    /// Whether `certified` is final for the rows as they are now.
    pub is_settled: bool,
    pub l2: f64,
    problem: Problem,
    moments: Moments,
    expiry: Option<Expiry>,
    /// `None` unless the ridge is left to it.
    pub pilot: Option<Pilot>,
    changes: Changes,
}

impl Candidate {
    pub fn new(plan: Plan, options: &Options) -> Self {
        Self {
            plan,
            heads: Vec::new(),
            certified: None,
            is_settled: true,
            l2: if let Penalty::Fixed(l2) = options.l2 { l2 } else { 0.0 },
            problem: Problem { intercept: options.intercept, ..Problem::default() },
            moments: Moments::default(),
            expiry: if let Window::Age(age) = plan.window { Some(Expiry::new(age)) } else { None },
            pilot: (plan.learns_ridge && options.l2 == Penalty::Auto).then(Pilot::default),
            changes: Changes::default(),
        }
    }

    /// The least working sample among the heads, and their products together.
    pub fn size(&self) -> Size {
        let sizes = self.heads.iter().map(|head| head.shard.size());
        sizes
            .reduce(|a, b| Size { working: a.working.min(b.working), products: a.products + b.products, ..a })
            .unwrap_or_default()
    }

    pub fn name(&self) -> String {
        match self.plan {
            Plan { window, factors: Some(factors), .. } if factors.leave_forests_out() => {
                format!("{window}, no forests")
            }
            Plan { window, factors: Some(factors), .. } => {
                format!("{window}, l2 x{}/x{}", factors.history, factors.columns)
            }
            Plan { window, evens_lengths: true, .. } => format!("{window}, even lengths"),
            Plan { window, .. } => window.to_string(),
        }
    }

    /// What it learns from, and how far it may correct the forests. `None` where there are none.
    pub fn description(&self) -> Option<String> {
        let factors = self.plan.factors?;
        let how_far = |factor: f64| match factor {
            ..=3.0 => "freely",
            ..=50.0 => "somewhat",
            ..1e4 => "slightly",
            _ => "not",
        };
        let rows = match self.plan.window {
            Window::All | Window::Auto => "all rows".to_owned(),
            Window::Rows(rows) => format!("the last {rows} rows"),
            age @ Window::Age(_) => format!("the last {age}"),
        };
        Some(match [factors.history, factors.columns].map(how_far) {
            _ if factors.leave_forests_out() => format!("the columns alone, from {rows}"),
            ["not", "not"] => format!("the forests nearly as they are, from {rows}"),
            [history, columns] => format!("corrects {history} by history and {columns} by columns, from {rows}"),
        })
    }

    /// The factor that brings this candidate's scores to the size of the others'.
    pub fn score_factor(&self) -> f64 {
        if self.plan.evens_lengths { self.problem.metric.score_unit.max(1.0).recip() } else { 1.0 }
    }

    pub fn curvature(&self) -> Curvature {
        Curvature::of(&self.problem, &self.moments, self.size())
    }

    /// Of the head that has made the most iterations.
    pub fn last_iteration(&self) -> Iteration {
        self.heads.iter().map(|head| head.solver.last).max_by_key(|last| last.number).unwrap_or_default()
    }

    /// Of the weights and the rows as they are now, if that is known.
    pub fn optimality(&self) -> Option<Optimality> {
        Optimality::together(self.heads.iter().map(Head::optimality))
    }

    pub fn status(&self) -> Status {
        self.certified.filter(|_| self.is_settled).map_or(Status::Running, |certified| certified.optimality.status)
    }

    pub fn is_behind(&self) -> bool {
        !self.is_settled && self.heads.iter().any(Head::is_behind)
    }

    /// Takes over a checkpoint's word on the gap.
    pub fn resume(&mut self, certified: Option<Certified>, is_settled: bool) {
        let is_unsafe = certified.is_some_and(|certified| certified.optimality.tolerance.is_none())
            && self.problem.magnitudes.largest_scale() > GREATEST_UNCHECKED_SCALE;
        self.certified = certified.filter(|_| !is_unsafe);
        self.is_settled = is_settled && !is_unsafe;
        self.changes.note_gap();
    }

    fn note_rows(&mut self, rows: usize) {
        self.changes.note_rows(rows);
        self.is_settled = false;
    }

    /// Gives each target a head. One that is new starts over on the rows that are there.
    pub fn retarget(&mut self, data: &Data, next_row: u64) {
        let settings = data.options.solver;
        let mut old_heads = std::mem::take(&mut self.heads);
        for target in &data.targets {
            let is_same = |head: &Head| !target.positive.is_empty() && head.shard.target().positive == target.positive;
            if let Some(kept) = old_heads.iter().position(is_same) {
                self.heads.push(old_heads.remove(kept));
                continue;
            }
            let target = self.plan.adapt(target);
            let shard = match old_heads.first().or(self.heads.first()) {
                Some(other) => other.shard.restarted(&data.rows, target, settings.seed),
                None => Shard::new(target, settings.seed, next_row),
            };
            self.heads.push(Head::new(shard, settings));
        }
        self.resum_if_needed(data);
        self.note_rows(1);
    }

    /// Takes the `count` rows of all runs but the oldest `old_runs`.
    pub fn append(&mut self, data: &Data, old_runs: usize, count: usize) {
        self.moments.grow(data.features.len());
        let Some(first_new) = self.heads.first().map(|head| head.shard.numbers().end) else { return };
        let mut skipped = 0;
        if let Window::Rows(window) = self.plan.window {
            self.evict_before((first_new + count as u64).saturating_sub(window), data);
            skipped = (count as u64).saturating_sub(window);
        }
        let new_rows = || data.rows.iter_from(old_runs).skip(skipped as usize);
        let add_to_moments = || self.moments.add_all(count - skipped as usize, || new_rows().map(|(_, row)| row));
        let add_to_heads = || {
            for head in &mut self.heads {
                if skipped > 0 {
                    head.shard.skip(skipped);
                }
                head.shard.reserve(count - skipped as usize);
                new_rows().for_each(|(at, row)| head.shard.push(at, row));
            }
        };
        rayon::join(add_to_moments, add_to_heads);
        self.note_rows(count);
        self.expire(data, old_runs, first_new);
    }

    /// Moves a window of time on, past the rows of all runs but the oldest `old_runs`.
    fn expire(&mut self, data: &Data, old_runs: usize, first_new: u64) {
        let Some(expiry) = &mut self.expiry else { return };
        let dated = || {
            let rows = data.rows.iter_from(old_runs).zip(first_new..);
            rows.map(|((at, row), number)| Dated { number, time: row.time(), arrival: data.rows.arrival(at) })
        };
        match expiry.take(dated) {
            Ok(leaving) => {
                expiry.warn_of_strays(&data.options.table.warnings);
                for number in leaving {
                    self.evict(number, data);
                }
            }
            Err(Misjudged) => self.refill(data),
        }
    }

    /// Takes all the rows anew. The weights stay, as a start.
    fn refill(&mut self, data: &Data) {
        let old = std::mem::replace(self, Self::new(self.plan, &data.options));
        let points: Vec<Vec<f64>> = old.heads.into_iter().map(|head| head.solver.best_point().to_vec()).collect();
        self.retarget(data, data.row_numbers().start);
        self.append(data, 0, data.rows.len());
        for (head, point) in self.heads.iter_mut().zip(points).filter(|(_, point)| !point.is_empty()) {
            head.solver.start_from(point);
        }
    }

    /// Follows rows that have been cleaned anew.
    pub fn reread_rows(&mut self, data: &Data) {
        // An old row may now hold the fill of a column that came after it.
        self.moments.grow(data.features.len());
        for head in &mut self.heads {
            head.shard.relocate((data.row_numbers().start..).zip(data.rows.iter_from(0).map(|(at, _)| at)));
        }
        self.changes.are_sums_stale = true;
        self.resum_if_needed(data);
        self.note_rows(1);
    }

    /// Starts the solvers anew from where they are, but with the weight 0 in these columns.
    pub fn forget(&mut self, columns: &[u32], data: &Data) {
        for head in &mut self.heads {
            let mut x = head.solver.best_point().to_vec();
            clear_columns(&mut x, columns);
            let last = head.solver.last;
            head.solver = Solver::new(data.options.solver);
            head.solver.last = last;
            head.solver.start_from(x);
        }
        self.changes.are_sums_stale = true;
        self.resum_if_needed(data);
        self.note_rows(1);
    }

    pub fn evict_before(&mut self, first_kept: u64, data: &Data) {
        if let Some(expiry) = &mut self.expiry {
            expiry.forget_before(first_kept);
        }
        let numbers = self.heads.first().map_or(0..0, |head| head.shard.numbers());
        for number in numbers.start..first_kept.min(numbers.end) {
            self.evict(number, data);
        }
    }

    fn evict(&mut self, number: u64, data: &Data) {
        let mut evicted = None;
        for head in &mut self.heads {
            evicted = head.shard.evict(number, &data.rows, head.solver.image(data.dimension()));
        }
        if let Some(row) = evicted {
            self.moments.add(row, -1.0);
            self.changes.are_sums_stale = true;
            self.note_rows(1);
        }
    }

    /// Clears the rounding that evictions leave in the running sums, and follows the class weights.
    fn resum_if_needed(&mut self, data: &Data) {
        let are_sums_stale = std::mem::take(&mut self.changes.are_sums_stale);
        if are_sums_stale && let Some(head) = self.heads.first() {
            self.moments.clear();
            for at in head.shard.rows() {
                self.moments.add(data.rows.get(at), 1.0);
            }
        }
        for (head, target) in self.heads.iter_mut().zip(&data.targets) {
            let target = self.plan.adapt(target);
            if are_sums_stale || *head.shard.target() != target {
                head.shard.resum(&data.rows, target, head.solver.image(data.dimension()));
                self.changes.note_new_sums();
            }
        }
    }

    /// Says whether the ridge has changed.
    fn choose_ridge(&mut self, data: &Data, pace: Pace) -> bool {
        let Some((pilot, head)) = self.pilot.as_mut().zip(self.heads.first()) else { return false };
        let Some(ridge) = pilot.choose_if_due(&head.shard, data, pace) else { return false };
        std::mem::replace(&mut self.problem.ridge, ridge) != ridge
    }

    pub fn ridge(&self) -> f64 {
        self.problem.ridge
    }

    /// Brings the problem and the solvers up to date: roughly to follow a stream, exactly to certify.
    pub fn prepare(&mut self, data: &Data, pace: Pace) {
        if pace == Pace::Certify {
            self.resum_if_needed(data);
        }
        let has_new_columns = self.problem.dimension() != data.dimension() || self.moments.has_new_columns();
        if self.choose_ridge(data, pace) || has_new_columns || self.changes.needs_scaling(pace, self.size().stored) {
            let options = &data.options;
            self.problem.set = options.feasible_set(&data.features);
            self.moments.grow(data.features.len());
            self.l2 = self.moments.set_scales(&mut self.problem, options.loss, options.l2, self.plan.evens_lengths);
            if let Some(factors) = self.plan.factors {
                factors.apply(&mut self.problem, self.l2, &data.roles, options.loss);
            }
            self.changes.note_scaling();
        }
        if std::mem::take(&mut self.changes.are_solvers_stale) {
            for head in &mut self.heads {
                head.prepare(&self.problem, &data.rows);
            }
        }
    }

    /// One iteration of each head that needs one.
    pub fn step(&mut self, data: &Data, pace: Pace) {
        if self.is_settled || (pace == Pace::Follow && !self.is_behind()) {
            return;
        }
        self.prepare(data, pace);
        let threads = rayon::current_num_threads() / self.heads.len().max(1);
        let is_due = |head: &&mut Head| if pace == Pace::Certify { !head.is_settled() } else { head.is_behind() };
        self.heads.par_iter_mut().filter(is_due).for_each(|head| head.step(&self.problem, &data.rows, pace, threads));
        if pace == Pace::Certify {
            self.is_settled = self.heads.iter().all(Head::is_settled);
            let is_report_due = self.changes.note_certifying_step();
            if is_report_due || self.is_settled {
                self.record_gap();
            }
        }
    }

    /// Before the rows change: runs one certifying iteration if enough have changed to pay for it,
    /// and keeps whatever gap has been measured.
    pub fn certify_if_due(&mut self, data: &Data) {
        if !self.is_behind() && self.changes.needs_certifying(self.size().stored, data.dimension()) {
            self.step(data, Pace::Certify);
        }
        if !self.is_settled && self.changes.has_measured_gap() {
            self.record_gap();
        }
    }

    pub fn give_up(&mut self, data: &Data) {
        self.prepare(data, Pace::Certify);
        for head in self.heads.iter_mut().filter(|head| !head.is_settled()) {
            head.give_up(&self.problem, &data.rows);
        }
        self.is_settled = true;
        self.record_gap();
    }

    fn record_gap(&mut self) {
        self.changes.note_gap();
        let rows = self.size().stored;
        match self.optimality() {
            Some(optimality) => self.certified = Some(Certified { optimality, rows }),
            None if rows == 0 => self.certified = None,
            None => {}
        }
    }
}
