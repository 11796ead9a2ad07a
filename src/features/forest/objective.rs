//! The rows' scores so far, and what each loss makes of them. All is in `f64`, which holds the square of any label.

use super::task::{Objective, Task};

/// The largest step in log odds. Newton's step overshoots by far where a rare class is met.
const MOST_LOGISTIC_STEP: f64 = 10.0;
/// Log odds beyond this are certainty. The limit keeps every hessian above 0.
const MOST_LOG_ODDS: f64 = 35.0;

pub(super) struct Fit<'a> {
    task: Task<'a>,
    /// The rows that count, in rising order.
    pub rows: Vec<u32>,
    pub mean_weight: f64,
    pub scores: Vec<f64>,
}

impl<'a> Fit<'a> {
    pub fn new(task: &Task<'a>) -> Self {
        let scores = vec![0.0; task.labels.len()];
        let counts = |&row: &usize| {
            let weight = task.weights[row];
            weight > 0.0 && weight.is_finite() && task.labels[row].is_finite()
        };
        let rows: Vec<u32> = (0..task.labels.len()).filter(counts).map(|row| row as u32).collect();
        let weight: f64 = rows.iter().map(|&row| f64::from(task.weights[row as usize])).sum();
        Self { task: *task, mean_weight: weight / rows.len().max(1) as f64, rows, scores }
    }

    fn weight(&self, row: u32) -> f64 {
        f64::from(self.task.weights[row as usize])
    }

    fn label(&self, row: u32) -> f64 {
        f64::from(self.task.labels[row as usize])
    }

    fn residual(&self, row: u32) -> f64 {
        self.label(row) - self.scores[row as usize]
    }

    fn mean(&self, value: impl Fn(u32) -> f64) -> f64 {
        let sum: f64 = self.rows.iter().map(|&row| self.weight(row) * value(row)).sum();
        sum / (self.mean_weight * self.rows.len() as f64)
    }

    /// The weighted gradient and hessian of a row's loss.
    #[inline]
    pub fn slopes(&self, row: u32) -> (f64, f64) {
        let (gradient, hessian) = match self.task.objective {
            Objective::Squared => (-self.residual(row), 1.0),
            Objective::Logistic => {
                let chance = sigmoid(self.scores[row as usize]);
                (chance - self.label(row), chance * (1.0 - chance))
            }
            Objective::Quantile(level) => {
                // A row that is met exactly pulls neither way.
                let residual = self.residual(row);
                let level = f64::from(level);
                (f64::from(residual < 0.0) * (1.0 - level) - f64::from(residual > 0.0) * level, 1.0)
            }
        };
        (gradient * self.weight(row), hessian * self.weight(row))
    }

    /// The best score for all rows alike, while each is still 0.
    pub fn best_constant(&self) -> f64 {
        match self.task.objective {
            _ if self.rows.is_empty() => 0.0,
            Objective::Squared => self.mean(|row| self.residual(row)),
            Objective::Logistic => self.logistic_constant(),
            Objective::Quantile(level) => self.residual_quantile(&self.rows, level),
        }
    }

    fn logistic_constant(&self) -> f64 {
        // A class that was never seen counts as half a row, which keeps the odds finite.
        let least = 0.5 / (self.rows.len() + 1) as f64;
        logit(self.mean(|row| self.label(row)).clamp(least, 1.0 - least))
    }

    /// The best number to add to the scores of a leaf's rows, given Newton's step.
    pub fn best_step(&self, rows: &[u32], newton: f64) -> f64 {
        match self.task.objective {
            Objective::Squared => newton,
            Objective::Logistic => newton.clamp(-MOST_LOGISTIC_STEP, MOST_LOGISTIC_STEP),
            Objective::Quantile(level) => self.residual_quantile(rows, level),
        }
    }

    /// The weighted quantile, found by halving without a sort.
    fn residual_quantile(&self, rows: &[u32], level: f32) -> f64 {
        let mut pairs: Vec<(f64, f64)> = rows.iter().map(|&row| (self.residual(row), self.weight(row))).collect();
        let weight = |pairs: &[(f64, f64)]| pairs.iter().map(|&(_, weight)| weight).sum::<f64>();
        let mut wanted = f64::from(level) * weight(&pairs);
        let mut rest = &mut pairs[..];
        while rest.len() > 1 {
            let middle = rest.len() / 2;
            rest.select_nth_unstable_by(middle, |a, b| a.0.total_cmp(&b.0));
            let (lower, upper) = rest.split_at_mut(middle);
            let below = weight(lower);
            if below >= wanted {
                rest = lower;
            } else {
                wanted -= below;
                rest = upper;
            }
        }
        rest.first().map_or(0.0, |&(residual, _)| residual)
    }
}

fn sigmoid(log_odds: f64) -> f64 {
    1.0 / (1.0 + (-log_odds.clamp(-MOST_LOG_ODDS, MOST_LOG_ODDS)).exp())
}

fn logit(chance: f64) -> f64 {
    (chance / (1.0 - chance)).ln()
}
