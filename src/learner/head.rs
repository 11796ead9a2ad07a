//! One linear function: a shard of rows, a solver, and the choice of how hard each iteration works.

use crate::problem::{Problem, Shard, ShardView};
use crate::rows::PackedRows;
use crate::solver::{Effort, Iteration, Optimality, Settings, Solver, Status};

/// Old rows revisited for each that came or went, and the fewest for any step.
const VISITS_PER_ROW: usize = 20;
const LEAST_VISITS: usize = 500;
/// Threads that sweep apart need more passes, which pays only when each has very many rows.
const ROWS_PER_COLUMN: usize = 8;
const ROWS_PER_SWEEPER: usize = 1 << 17;
const MOST_SWEEPERS: usize = 8;

/// What a step is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pace {
    /// Take in the rows that have changed, at a cost that follows their number.
    Follow,
    /// Go on to a certified optimum.
    Finish,
}

/// A row of `--trace`.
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
    /// The shard's turnover when the last step began.
    stepped_at: u64,
    /// The rows that the last steps were catching up with, and how many steps that has taken.
    changed: u64,
    attempts: u32,
}

impl Head {
    pub fn new(shard: Shard, settings: Settings) -> Self {
        Self { shard, solver: Solver::new(settings), trace: None, stepped_at: 0, changed: 0, attempts: 0 }
    }

    /// Whether some row has come or gone without a step having taken account of it.
    pub fn is_behind(&self) -> bool {
        let size = self.shard.size();
        size.working < size.stored || (size.stored > 0 && self.shard.turnover() > self.stepped_at)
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
        let (effort, working) = (self.choose_effort(pace), self.shard.size().working);
        let affordable = working / (ROWS_PER_COLUMN * problem.dimension()).max(ROWS_PER_SWEEPER);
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

    fn choose_effort(&mut self, pace: Pace) -> Effort {
        let size = self.shard.size();
        match self.shard.turnover() - std::mem::replace(&mut self.stepped_at, self.shard.turnover()) {
            0 => self.attempts += 1,
            changed => (self.changed, self.attempts) = (changed, 0),
        }
        let visits = (VISITS_PER_ROW * self.changed as usize).max(LEAST_VISITS);
        match Effort::to_finish(size, self.attempts) {
            effort if pace == Pace::Finish || self.attempts >= Effort::PATIENCE => effort,
            // The sample is still doubling toward a backlog.
            _ if 2 * size.working <= size.stored => Effort::Rough,
            _ => Effort::Track { visits },
        }
    }
}
