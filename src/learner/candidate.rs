//! One window over the rows, with its problem and its heads.

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::blend::Plan;
use super::expiry::Expiry;
use super::head::{Head, Pace};
use super::{Options, Window};
use crate::problem::{Moments, Penalty, Problem, Shard, Size, Target};
use crate::rows::{Dictionary, PackedRows};
use crate::solver::{Optimality, Status};

/// While following a stream, the penalty and the metric are redone once this share of the rows has changed.
const RESHAPE_SHARE: usize = 50;
/// A certifying iteration is due once the rows that changed are one in this many.
const CERTIFY_SHARE: usize = 4;

/// The last gap that was measured.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Certified {
    #[serde(rename = "standing")]
    pub optimality: Optimality,
    pub rows: usize,
}

/// What every candidate reads.
#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub rows: &'a PackedRows,
    pub features: &'a Dictionary,
    pub options: &'a Options,
    pub targets: &'a [Target],
}

pub struct Candidate {
    plan: Plan,
    /// All hold the same rows, under the same numbers.
    pub heads: Vec<Head>,
    pub certified: Option<Certified>,
    /// Whether `certified` is final for the rows as they are now.
    pub settled: bool,
    pub l2: f64,
    problem: Problem,
    moments: Moments,
    expiry: Option<Expiry>,
    /// Rows that came or went since the problem was shaped, and since the last certifying iteration.
    unshaped: usize,
    uncertified: usize,
    /// Whether a row has left since the running sums were last made afresh.
    has_evicted: bool,
    /// Whether the solvers have yet to hear of a change.
    unprepared: bool,
    finishing_steps: u64,
}

impl Candidate {
    pub fn new(plan: Plan, options: &Options) -> Self {
        Self {
            plan,
            heads: Vec::new(),
            certified: None,
            settled: true,
            l2: if let Penalty::Fixed(l2) = options.l2 { l2 } else { 0.0 },
            problem: Problem { intercept: options.intercept, ..Problem::default() },
            moments: Moments::default(),
            expiry: if let Window::Age(age) = plan.window { Some(Expiry::new(age)) } else { None },
            unshaped: 0,
            uncertified: 0,
            has_evicted: false,
            unprepared: false,
            finishing_steps: 0,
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
        format!("{}{}", self.plan.window, if self.plan.evens_lengths { ", even lengths" } else { "" })
    }

    /// The factor that brings this candidate's scores to the size of the others'.
    pub fn score_factor(&self) -> f64 {
        if self.plan.evens_lengths { self.problem.metric.score_unit.max(1.0).recip() } else { 1.0 }
    }

    /// Takes over a checkpoint's word on the gap.
    pub fn resume(&mut self, certified: Option<Certified>, settled: bool) {
        (self.certified, self.settled, self.uncertified) = (certified, settled, 0);
    }

    pub fn is_behind(&self) -> bool {
        !self.settled && self.heads.iter().any(Head::is_behind)
    }

    fn note_change(&mut self, rows: usize) {
        (self.unshaped, self.uncertified) = (self.unshaped + rows, self.uncertified + rows);
        (self.unprepared, self.settled, self.finishing_steps) = (true, false, 0);
    }

    /// Gives each target a head. One that is new starts over on the rows that are there.
    pub fn retarget(&mut self, context: Context<'_>, next_row: u64) {
        let seed = context.options.solver.seed;
        let mut heads: Vec<Option<Head>> = Vec::new();
        for target in context.targets {
            let kept = self
                .heads
                .iter()
                .any(|head| head.shard.target().positive == target.positive && !target.positive.is_empty());
            let shard = || match self.heads.first() {
                Some(head) => head.shard.restarted(context.rows, self.plan.adapt(target), seed),
                None => Shard::new(self.plan.adapt(target), seed, next_row),
            };
            heads.push((!kept).then(|| Head::new(shard(), context.options.solver)));
        }
        let mut old = std::mem::take(&mut self.heads).into_iter();
        // Classes keep their order, so the heads that stay come in order too.
        let mut next_kept = |target: &Target| old.find(|head| head.shard.target().positive == target.positive);
        self.heads = heads
            .into_iter()
            .zip(context.targets)
            .filter_map(|(new, target)| new.or_else(|| next_kept(target)))
            .collect();
        self.resum_if_needed(context);
        self.note_change(1);
    }

    /// Takes the `count` rows of all runs but the oldest `old_runs`.
    pub fn append(&mut self, context: Context<'_>, old_runs: usize, count: usize) {
        self.moments.grow(context.features.len());
        let Some(numbers) = self.heads.first().map(|head| head.shard.numbers()) else { return };
        let (end, mut skipped) = (numbers.end + count as u64, 0);
        if let Window::Rows(len) = self.plan.window {
            self.evict_before(end.saturating_sub(len), context);
            skipped = (count as u64).saturating_sub(len);
            self.heads.iter_mut().filter(|_| skipped > 0).for_each(|head| head.shard.skip(skipped));
        }
        let new_rows = || context.rows.iter_from(old_runs).skip(skipped as usize);
        let push = |head: &mut Head| {
            head.shard.reserve(count - skipped as usize);
            new_rows().for_each(|(at, row)| head.shard.push(at, row));
        };
        rayon::join(
            || new_rows().for_each(|(_, row)| self.moments.add(row, 1.0)),
            || self.heads.iter_mut().for_each(push),
        );
        if let Some(mut expiry) = self.expiry.take() {
            for ((at, _), number) in new_rows().zip(numbers.end..) {
                expiry.push(context.rows.time(at), number);
                std::iter::from_fn(|| expiry.pop_expired()).for_each(|number| self.evict(number, context));
            }
            self.expiry = Some(expiry);
        }
        self.note_change(count);
    }

    pub fn evict_before(&mut self, first_kept: u64, context: Context<'_>) {
        let numbers = self.heads.first().map_or(0..0, |head| head.shard.numbers());
        (numbers.start..first_kept.min(numbers.end)).for_each(|number| self.evict(number, context));
    }

    fn evict(&mut self, number: u64, context: Context<'_>) {
        let dimension = context.features.len() + 1;
        let evicted = self
            .heads
            .iter_mut()
            .fold(None, |_, head| head.shard.evict(number, context.rows, head.solver.image(dimension)));
        if let Some(row) = evicted {
            self.moments.add(row, -1.0);
            self.has_evicted = true;
            self.note_change(1);
        }
    }

    /// Clears the rounding that evictions leave in the running sums, and follows the class weights.
    fn resum_if_needed(&mut self, context: Context<'_>) {
        let evicted = std::mem::take(&mut self.has_evicted);
        if let Some(head) = self.heads.first().filter(|_| evicted) {
            self.moments.clear();
            head.shard.rows().for_each(|at| self.moments.add(context.rows.get(at), 1.0));
        }
        let targets = context.targets.iter().map(|target| self.plan.adapt(target));
        for (head, target) in
            self.heads.iter_mut().zip(targets).filter(|(head, target)| evicted || head.shard.target() != target)
        {
            head.shard.resum(context.rows, target, head.solver.image(context.features.len() + 1));
            (self.unshaped, self.unprepared) = (self.unshaped + 1, true);
        }
    }

    /// Brings the problem and the solvers up to date: roughly to follow a stream, exactly to finish.
    pub fn prepare(&mut self, context: Context<'_>, pace: Pace) {
        if pace == Pace::Finish {
            self.resum_if_needed(context);
        }
        let tolerated = if pace == Pace::Finish { 0 } else { self.size().stored / RESHAPE_SHARE };
        if self.unshaped > tolerated
            || self.problem.dimension() != context.features.len() + 1
            || self.moments.has_new_columns()
        {
            self.problem.set = context.options.feasible_set(context.features);
            self.moments.grow(context.features.len());
            self.l2 = self.moments.set_scales(
                &mut self.problem,
                context.options.loss,
                context.options.l2,
                self.plan.evens_lengths,
            );
            (self.unshaped, self.unprepared) = (0, true);
        }
        if std::mem::take(&mut self.unprepared) {
            self.heads.iter_mut().for_each(|head| head.prepare(&self.problem, context.rows));
        }
    }

    /// One iteration of each head that needs one.
    pub fn step(&mut self, context: Context<'_>, pace: Pace) {
        if self.settled || (pace == Pace::Follow && !self.is_behind()) {
            return;
        }
        self.prepare(context, pace);
        let threads = rayon::current_num_threads() / self.heads.len().max(1);
        let is_due = |head: &&mut Head| if pace == Pace::Finish { !head.is_settled() } else { head.is_behind() };
        self.heads.par_iter_mut().filter(is_due).for_each(|head| head.step(&self.problem, context.rows, pace, threads));
        if pace == Pace::Finish {
            self.finishing_steps += 1;
            self.settled = self.heads.iter().all(Head::is_settled);
            // The first gaps of a run say little, and would pass for the last word on these rows.
            if self.settled || self.finishing_steps.is_multiple_of(100) {
                self.record_optimality();
            }
        }
    }

    /// Before the rows change: runs one certifying iteration if enough have changed to pay for it,
    /// and keeps whatever gap has been measured.
    pub fn certify_on_budget(&mut self, context: Context<'_>) {
        if !self.settled && !self.is_behind() && self.uncertified > self.size().stored / CERTIFY_SHARE + 2000 {
            self.step(context, Pace::Finish);
        }
        if !self.settled && self.finishing_steps > 0 {
            self.record_optimality();
        }
    }

    pub fn give_up(&mut self, context: Context<'_>) {
        self.prepare(context, Pace::Finish);
        self.heads
            .iter_mut()
            .filter(|head| !head.is_settled())
            .for_each(|head| head.give_up(&self.problem, context.rows));
        self.settled = true;
        self.record_optimality();
    }

    fn record_optimality(&mut self) {
        self.uncertified = 0;
        match Optimality::together(self.heads.iter().map(Head::optimality)) {
            Some(optimality) => self.certified = Some(Certified { optimality, rows: self.size().stored }),
            None if self.size().stored == 0 => self.certified = None,
            None => {}
        }
    }

    pub fn status(&self) -> Status {
        self.certified.filter(|_| self.settled).map_or(Status::Running, |certified| certified.optimality.status)
    }
}
