//! Weights on a simplex, learned by AN-SPS from a sample that grows.

use crate::problem::{Constraint, FeasibleSet, Loss, Moments, Penalty, Problem, Shard, ShardView, Target};
use crate::rows::{LabelCode, PackedRows, RowHead, Run};
use crate::solver::{Effort, Optimality, Preset, Settings, Solver, Status};

/// No error counts for more than this many of its series' usual ones. Beyond all the forecasts, its size would not
/// move the best weights under the pinball loss, and would only loosen a relative gap.
const LARGEST_ERROR: f32 = 30.0;
/// Added to a row's label and to all its forecasts, which on a simplex changes nothing. Without it a forecast that
/// always equals the mean would be a column of zeros, which counts as unused.
const OFFSET: f32 = 1e-3;

pub struct Solved {
    /// The objective that the last weights have on the rows as they are now.
    pub before: f64,
    pub optimality: Optimality,
}

pub struct Blend {
    loss: Loss,
    rows: PackedRows,
    shard: Shard,
    moments: Moments,
    problem: Problem,
    solver: Solver,
    /// The rows that have not been packed yet, and how many they are.
    words: Vec<u32>,
    waiting: usize,
    /// The sum of the losses of equal weights.
    equal_loss: f64,
    shares: Vec<f64>,
    pub weights: Vec<f32>,
}

impl Blend {
    /// Of as many forecasts as there are `shares`. The weights start in their proportion, and are pulled to that.
    pub fn new(shares: &[f64], loss: Loss) -> Self {
        let (count, total) = (shares.len(), shares.iter().sum::<f64>());
        let target = Target { loss, positive: Vec::new(), class_weights: Vec::new(), evens_lengths: false };
        let mut moments = Moments::default();
        moments.grow(count);
        Self {
            loss,
            rows: PackedRows::default(),
            shard: Shard::new(target, 0, 0),
            moments,
            problem: Problem { set: FeasibleSet::new(Constraint::Simplex, count, &[]), ..Problem::default() },
            solver: Solver::new(Settings::of(Preset::Practical)),
            words: Vec::new(),
            waiting: 0,
            equal_loss: 0.0,
            weights: shares.iter().map(|share| (share / total) as f32).collect(),
            shares: shares.to_vec(),
        }
    }

    /// Adds a row, whose errors count `scale` times.
    pub fn add(&mut self, forecasts: &[f32], label: f32, scale: f32) {
        // Forecasts mostly agree, and only their differences can tell the solver which way to go.
        let mean = forecasts.iter().sum::<f32>() / forecasts.len() as f32;
        let centred = |value: f32| (scale * (value - mean)).clamp(-LARGEST_ERROR, LARGEST_ERROR);
        let values: Vec<f32> = forecasts.iter().map(|&value| centred(value) + OFFSET).collect();
        let label = LabelCode::from_number((centred(label) + OFFSET).into());
        RowHead { label, weight: 1.0, time: None }.write(0..values.len() as u32, &values, &mut self.words);
        self.waiting += 1;
        self.equal_loss += self.loss.value(label.number().unwrap_or(0.0) - f64::from(OFFSET));
    }

    pub fn is_empty(&self) -> bool {
        self.rows.len() + self.waiting == 0
    }

    /// Solves on all rows so far. `pull` is in units of the loss of equal weights.
    pub fn solve(&mut self, pull: f64) -> Option<Solved> {
        if self.is_empty() {
            return None;
        }
        let Self { rows, shard, problem, solver, .. } = self;
        if self.waiting > 0 {
            let runs = rows.run_count();
            rows.push(Run::in_memory(std::mem::take(&mut self.words), std::mem::take(&mut self.waiting), 0));
            for (at, row) in rows.iter_from(runs) {
                self.moments.add(row, 1.0);
                shard.push(at, row);
            }
        }
        let l2 = pull * (self.equal_loss / rows.len() as f64).max(1e-9);
        self.moments.set_scales(problem, self.loss, Penalty::Fixed(l2), false);
        // On a simplex, a penalty on squares is least where each weight goes by the inverse of its factor.
        problem.penalty[1..].iter_mut().zip(&self.shares).for_each(|(factor, share)| *factor /= share);
        let last: Vec<f64> = [0.0].into_iter().chain(self.weights.iter().map(|&weight| weight.into())).collect();
        let before = shard.peek(rows, &last)[1] + problem.penalty_at(&last);

        let mut sample = ShardView { shard, rows, sweepers: 1 };
        solver.start_from(last);
        solver.prepare(problem, &mut sample);
        let mut attempts = 0;
        let optimality = loop {
            let size = sample.shard.size();
            match solver.optimality() {
                Some(optimality) if optimality.status != Status::Running && size.working == size.stored => {
                    break optimality;
                }
                _ => solver.step(problem, &mut sample, Effort::to_finish(size, attempts)),
            }
            attempts = if sample.shard.size().working == size.working { attempts + 1 } else { 0 };
        };
        self.weights = solver.best_point()[1..].iter().map(|&weight| weight as f32).collect();
        Some(Solved { before, optimality })
    }
}

pub fn blended(weights: &[f32], forecasts: &[f32]) -> f32 {
    weights.iter().zip(forecasts).map(|(weight, forecast)| weight * forecast).sum()
}
