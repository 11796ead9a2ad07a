//! Progressive validation: running figures over rows that were scored before they were learned.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use crate::model::{Scores, Task, Validation};

/// "Recent" is this many rows.
const RECENT_ROWS: usize = 2000;
/// The overall AUC is from histograms with this many bins.
const BINS: usize = 2048;
/// The drift signal compares running means of the loss over about this many rows.
const FAST_ROWS: f64 = 500.0;
const SLOW_ROWS: f64 = 20_000.0;

/// How one row went.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Outcome {
    pub score: f64,
    pub loss: f64,
    /// 0 or 1 for a class, and the size of the residual in regression.
    pub error: f64,
    pub baseline_error: f64,
    pub is_positive: bool,
    /// Whether the label lay within the row's interval, if it had one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub is_covered: Option<bool>,
}

impl Outcome {
    /// Rises with the score, whose last bit gives way to whether the row is positive.
    fn sort_key(&self) -> u64 {
        let bits = (self.score + 0.0).to_bits();
        let rising = if self.score < 0.0 { !bits } else { bits | 1 << 63 };
        rising & !1 | u64::from(self.is_positive)
    }
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
struct Totals {
    rows: u64,
    loss: f64,
    error: f64,
    squared_error: f64,
    baseline_error: f64,
    #[serde(default)]
    with_interval: u64,
    #[serde(default)]
    covered: u64,
}

impl Totals {
    fn add(mut self, outcome: &Outcome) -> Self {
        self.rows += 1;
        self.loss += outcome.loss;
        self.error += outcome.error;
        self.squared_error += outcome.error * outcome.error;
        self.baseline_error += outcome.baseline_error;
        self.with_interval += u64::from(outcome.is_covered.is_some());
        self.covered += u64::from(outcome.is_covered == Some(true));
        self
    }

    fn scores(self, task: Task, auc: Option<f64>) -> Scores {
        let mean = |total: f64| Some(total / self.rows as f64).filter(|mean| mean.is_finite());
        let common = Scores { rows: self.rows, loss: mean(self.loss), ..Scores::default() };
        if task == Task::Regression {
            let root_mean_squared_error = mean(self.squared_error).map(f64::sqrt);
            Scores {
                mean_absolute_error: mean(self.error),
                root_mean_squared_error,
                baseline_mean_absolute_error: mean(self.baseline_error),
                coverage: (self.with_interval > 0).then(|| self.covered as f64 / self.with_interval as f64),
                ..common
            }
        } else {
            let right = |errors: f64| mean(self.rows as f64 - errors);
            Scores {
                accuracy: right(self.error),
                baseline_accuracy: right(self.baseline_error),
                auc: auc.filter(|_| task == Task::Binary),
                ..common
            }
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Progressive {
    totals: Totals,
    recent: VecDeque<Outcome>,
    /// Negative and positive rows by score.
    histogram: Vec<[u64; 2]>,
    fast_loss: f64,
    slow_loss: f64,
    slow_variance: f64,
    /// For the baselines: rows by class, the commonest class, and the mean label.
    class_rows: Vec<u64>,
    commonest: usize,
    mean_label: f64,
    /// Rows that the baselines have learned, and that are in no figure.
    #[serde(skip)]
    skipped_rows: u64,
}

impl Default for Progressive {
    fn default() -> Self {
        Self {
            totals: Totals::default(),
            recent: VecDeque::new(),
            histogram: vec![[0; 2]; BINS],
            fast_loss: 0.0,
            slow_loss: 0.0,
            slow_variance: 0.0,
            class_rows: Vec::new(),
            commonest: 0,
            mean_label: 0.0,
            skipped_rows: 0,
        }
    }
}

impl Progressive {
    /// The trivial classifier's error on a row of this class, which it then learns.
    pub fn class_baseline(&mut self, class: usize) -> f64 {
        let error = f64::from(class != self.commonest);
        self.class_rows.resize(self.class_rows.len().max(class.max(self.commonest) + 1), 0);
        self.class_rows[class] += 1;
        if self.class_rows[class] > self.class_rows[self.commonest] {
            self.commonest = class;
        }
        error
    }

    /// The running mean's error on this label, which it then learns.
    pub fn mean_baseline(&mut self, label: f64) -> f64 {
        let residual = label - self.mean_label;
        self.mean_label += residual / (self.skipped_rows + self.totals.rows + 1) as f64;
        residual.abs()
    }

    pub fn skip(&mut self) {
        self.skipped_rows += 1;
    }

    pub fn record(&mut self, outcome: Outcome) {
        self.totals = self.totals.add(&outcome);
        if self.recent.len() >= RECENT_ROWS {
            self.recent.pop_front();
        }
        self.recent.push_back(outcome);
        let squashed = 0.5 + 0.5 * outcome.score / (1.0 + outcome.score.abs());
        if let Some(bin) = self.histogram.get_mut(((squashed * BINS as f64) as usize).min(BINS - 1)) {
            bin[usize::from(outcome.is_positive)] += 1;
        }
        let rate = |span: f64| span.min(self.totals.rows as f64).recip();
        self.fast_loss += rate(FAST_ROWS) * (outcome.loss - self.fast_loss);
        self.slow_loss += rate(SLOW_ROWS) * (outcome.loss - self.slow_loss);
        self.slow_variance += rate(SLOW_ROWS) * ((outcome.loss - self.slow_loss).powi(2) - self.slow_variance);
    }

    /// Sorting is most of the cost of publishing a model, so it is done only where there is such a figure.
    fn recent_auc(&self, task: Task) -> Option<f64> {
        if task != Task::Binary {
            return None;
        }
        let mut keys: Vec<u64> = self.recent.iter().map(Outcome::sort_key).collect();
        keys.sort_unstable();
        auc(keys.chunk_by(|a, b| a >> 1 == b >> 1).map(|tied| {
            let positives: u64 = tied.iter().map(|key| key & 1).sum();
            [tied.len() as u64 - positives, positives]
        }))
    }

    pub fn summary(&self, task: Task) -> Validation {
        let standard_error = (self.slow_variance / (2.0 * FAST_ROWS)).sqrt();
        Validation {
            overall: self.totals.scores(task, auc(self.histogram.iter().copied())),
            recent: self.recent.iter().fold(Totals::default(), Totals::add).scores(task, self.recent_auc(task)),
            drift: Some((self.fast_loss - self.slow_loss) / standard_error)
                .filter(|drift| drift.is_finite())
                .unwrap_or(0.0),
        }
    }
}

/// The area under the ROC curve, from counts of negatives and positives at rising scores.
fn auc(groups: impl Iterator<Item = [u64; 2]>) -> Option<f64> {
    let mut negatives = 0.0;
    let mut positives = 0.0;
    let mut ordered_pairs = 0.0;
    for [low, high] in groups.map(|group| group.map(|count| count as f64)) {
        ordered_pairs += high * (negatives + 0.5 * low);
        negatives += low;
        positives += high;
    }
    Some(ordered_pairs / (negatives * positives)).filter(|auc| auc.is_finite())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn figures_match_a_worked_example() {
        let mut progressive = Progressive::default();
        for (score, is_positive) in [(-2.0, false), (-1.0, true), (0.5, false), (0.5, true), (3.0, true)] {
            let baseline_error = progressive.class_baseline(is_positive.into());
            progressive.record(Outcome {
                score,
                loss: 0.25,
                error: f64::from((score > 0.0) != is_positive),
                baseline_error,
                is_positive,
                is_covered: None,
            });
        }
        let Validation { overall, recent, .. } = progressive.summary(Task::Binary);
        assert_eq!(overall, recent);
        assert_eq!(
            (overall.accuracy, overall.baseline_accuracy, overall.auc, overall.loss),
            (Some(0.6), Some(0.4), Some(0.75), Some(0.25))
        );
    }

    #[test]
    fn drift_rises_only_when_the_loss_does() {
        let (mut progressive, mut random) = (Progressive::default(), fastrand::Rng::with_seed(1));
        let mut drift_after = |rows, level: f64| {
            for _ in 0..rows {
                progressive.record(Outcome {
                    score: 0.0,
                    loss: level + random.f64(),
                    error: 0.0,
                    baseline_error: 0.0,
                    is_positive: true,
                    is_covered: None,
                });
            }
            progressive.summary(Task::Binary).drift
        };
        assert!(drift_after(50_000, 0.0).abs() < 3.0);
        assert!(drift_after(500, 0.2) > 6.0);
    }
}
