//! One linear function: a shard of rows and its solver.

use super::data::Data;
use crate::learner::schedule::{EffortRule, Pace};
use crate::problem::{Problem, Shard, ShardView};
use crate::rows::PackedRows;
use crate::solver::{Effort, Iteration, Optimality, Settings, Solver, Status};

/// Threads that sweep apart need more passes, which pays only when each has very many rows.
const ROWS_PER_COLUMN: usize = 8;
const ROWS_PER_SWEEPER: usize = 1 << 17;
const MOST_SWEEPERS: usize = 8;

/// One iteration in a trace.
#[derive(Clone, Copy, Debug)]
pub struct TraceRow {
    pub iteration: Iteration,
    /// Of the point that the iteration started from: on its sample, and on all rows.
    pub objective: f64,
    pub full_objective: f64,
    /// Spent by the end of the iteration.
    pub fev: u64,
}

pub struct Head {
    pub shard: Shard,
    pub solver: Solver,
    pub trace: Option<Vec<TraceRow>>,
    effort: EffortRule,
}

impl Head {
    pub fn new(shard: Shard, settings: Settings) -> Self {
        Self { shard, solver: Solver::new(settings), trace: None, effort: EffortRule::default() }
    }

    /// Goes on from earlier weights, and from each row's dual by its number.
    pub fn start_from(&mut self, x: Vec<f64>, dual_of: impl Fn(u64) -> Option<f32>, data: &Data) {
        self.shard.restore(dual_of);
        self.shard.resum(&data.rows, self.shard.target().clone(), self.solver.image(data.dimension()));
        self.solver.start_from(x);
    }

    /// Whether some row has come or gone without a step having taken account of it.
    pub fn is_behind(&self) -> bool {
        let size = self.shard.size();
        size.working < size.stored || (size.stored > 0 && self.effort.has_missed(self.shard.turnover()))
    }

    /// The optimality on all the rows, if it is known.
    pub fn optimality(&self) -> Option<Optimality> {
        let size = self.shard.size();
        self.solver.optimality().filter(|_| size.working == size.stored)
    }

    pub fn is_settled(&self) -> bool {
        self.shard.size().stored == 0
            || self.optimality().is_some_and(|optimality| optimality.status != Status::Running)
    }

    pub fn prepare(&mut self, problem: &Problem, rows: &PackedRows) {
        self.solver.prepare(problem, &mut ShardView { shard: &mut self.shard, rows, sweepers: 1 });
    }

    pub fn give_up(&mut self, problem: &Problem, rows: &PackedRows) {
        self.solver.give_up(problem, &mut ShardView { shard: &mut self.shard, rows, sweepers: 1 });
    }

    /// One iteration, with up to `threads` threads to itself.
    pub fn step(&mut self, problem: &Problem, rows: &PackedRows, pace: Pace, threads: usize) {
        let size = self.shard.size();
        let effort = self.effort.next(pace, size, self.shard.turnover());
        let affordable = size.working / (ROWS_PER_COLUMN * problem.dimension()).max(ROWS_PER_SWEEPER);
        let sweepers =
            if matches!(effort, Effort::Track { .. }) { 1 } else { affordable.min(threads).clamp(1, MOST_SWEEPERS) };
        let objectives = self.trace.is_some().then(|| {
            let x = self.solver.point();
            self.shard.peek(rows, x).map(|loss| loss + problem.penalty_at(x))
        });
        self.solver.step(problem, &mut ShardView { shard: &mut self.shard, rows, sweepers }, effort);
        if let (Some(trace), Some([objective, full_objective])) = (&mut self.trace, objectives) {
            trace.push(TraceRow {
                iteration: self.solver.last,
                objective,
                full_objective,
                fev: self.shard.size().products,
            });
        }
    }
}
