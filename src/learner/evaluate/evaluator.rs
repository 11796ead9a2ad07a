//! Judges each row by what was predicted before its label was known, and learns from a label only once it is.
//!
//! A backtest's predictions wait here for their labels. A daemon's must outlast a restart, so they wait in the store,
//! and come back in their rows' tickets.

use std::collections::BTreeMap;

use super::calibration::{Calibration, Residual};
use super::trail::{KnownLabels, Moment, Trail};
use super::validation::{Outcome, Progressive};
use crate::features::{PendingExample, Pipeline, Roles, Waiting};
use crate::learner::fit::classes::Classes;
use crate::learner::fit::judge::{Judge, score_known};
use crate::learner::fit::solution::Solution;
use crate::learner::options::Options;
use crate::model::{Band, Task, probability};
use crate::problem::Loss;
use crate::rows::{Label, Millis, PackedRows, Row, Run, Served};

/// What was said of one row before its label was known.
#[derive(Clone, Debug)]
pub struct Scored {
    pub time: Option<Millis>,
    pub label: Label,
    /// `None` in regression, and before any class is known.
    pub class: Option<Label>,
    pub score: f64,
    pub probability: Option<f64>,
    pub interval: Option<(f64, f64)>,
}

/// A row that has been scored, and whose label is not known yet.
pub struct Held {
    pub row: Waiting,
    /// Each candidate's.
    pub losses: Vec<f64>,
    pub residual: Option<Residual>,
    pub example: Option<PendingExample>,
}

/// Nothing in here but the calibration has any effect on a prediction.
#[derive(Default)]
pub struct Evaluator {
    pub progressive: Progressive,
    pub calibration: Option<Calibration>,
    /// This many more rows are left out of the figures.
    pub rows_to_skip: u64,
    /// Every row that was counted, if that is asked for.
    pub predictions: Option<Vec<Scored>>,
    /// Of a regression, for drawing.
    pub trail: Trail,
    known_labels: KnownLabels,
    /// By when their labels are known, and then by their order.
    held: BTreeMap<(Millis, u64), Held>,
}

/// The model as it stands.
pub struct Scorer<'a> {
    pub options: &'a Options,
    pub task: Task,
    pub pipeline: &'a Pipeline,
    pub solution: &'a Solution,
}

impl Evaluator {
    pub fn new(interval: Option<f64>) -> Self {
        Self { calibration: interval.map(Calibration::new), ..Self::default() }
    }

    pub fn band(&self, roles: &Roles) -> Option<Band> {
        self.calibration.as_ref()?.band_for(roles)
    }

    pub fn hold(&mut self, due: Millis, held: Held) {
        self.held.insert((due, held.row.number), held);
    }

    pub fn held_rows(&self) -> usize {
        self.held.len()
    }

    /// Lets go of the rows whose labels are known by `now`.
    pub fn release(&mut self, now: Millis) -> Vec<Held> {
        let later = now.checked_add(1).map(|next| self.held.split_off(&(next, 0)));
        std::mem::replace(&mut self.held, later.unwrap_or_default()).into_values().collect()
    }

    /// Lets the intervals and the naive forecast know the labels of rows that have been predicted.
    pub fn reveal<'a>(&mut self, task: Task, runs: impl Iterator<Item = &'a Run>, residuals: &[Residual]) {
        if let Some(calibration) = &mut self.calibration {
            for &residual in residuals {
                calibration.observe(residual);
            }
        }
        for (_, row) in runs.filter(|_| task == Task::Regression).flat_map(Run::iter) {
            if let Some((time, label)) = row.time().zip(row.label().number()) {
                self.known_labels.add(time, label);
            }
        }
    }

    /// Scores all runs of `rows` but the oldest `old_runs`, and counts them in the figures. If there are intervals, it
    /// returns each row's residual for [`Self::reveal`].
    pub fn predict(
        &mut self,
        scorer: &Scorer<'_>,
        rows: &PackedRows,
        old_runs: usize,
        naive_forecasts: &[Option<f32>],
    ) -> Vec<Residual> {
        let mut residuals = Vec::new();
        if old_runs == rows.run_count() {
            return residuals;
        }
        let Scorer { options, task, pipeline, solution } = scorer;
        let as_sent = || rows.runs_from(old_runs).flat_map(Run::iter).map(|(_, row)| row);
        let is_first = solution.targets.is_empty();
        let judge =
            Judge::new(options, *task, (&solution.classes, &solution.targets), pipeline.label_texts(), as_sent());
        let classes = &judge.classes;
        let heads = &solution.heads.current()[..];
        let mut scores = vec![0.0; judge.targets.len()];
        let band = self.band(pipeline.roles());
        let names = if self.predictions.is_some() && !is_first { classes.names(*task, options) } else { Vec::new() };
        let mut naive_forecasts = naive_forecasts.iter();

        // A row is scored as it was cleaned, and judged by the label that it came with.
        for ((_, cleaned), row) in rows.iter_from(old_runs).zip(as_sent()) {
            let (sign, label) = judge.targets[0].sign_and_offset(row);
            for (score, x) in scores.iter_mut().zip(heads) {
                *score = score_known(cleaned, x);
            }
            let spread = pipeline.roles().spread.and_then(|column| value_in(row, column));
            let mut interval = band.map(|band| band.around(scores[0], spread));
            let ticket = row.ticket().unwrap_or_default();
            let is_outside = interval.map(|(lower, upper)| [label < lower, label > upper]);
            // A residual of the model of zeros, or of an outlying label, says nothing of the next.
            let is_telling = !is_first && !ticket.is_correction && cleaned.weight() > 0.0;
            residuals.extend(self.calibration.is_some().then(|| Residual {
                amount: is_telling.then_some(label - scores[0]),
                has_weight: row.weight() > 0.0,
                spread,
                is_outside,
            }));

            let from_history = naive_forecasts.next();
            // The row has been judged once, by the label that came first.
            if ticket.is_correction {
                self.rows_to_skip = self.rows_to_skip.saturating_sub(1);
                continue;
            }
            // What was served is judged. It is no feedback, since it may come from a model of rows that are gone.
            if let Some(served) = &ticket.served {
                scorer.recall(served, classes, &mut scores);
                interval = served.interval;
            }
            let baseline_error = match task {
                Task::Regression => self.progressive.mean_baseline(label),
                Task::Binary => self.progressive.class_baseline((sign > 0.0).into()),
                Task::Multiclass => self.progressive.class_baseline(classes.arrival_rank(row.label())),
            };
            if self.rows_to_skip > 0 {
                self.rows_to_skip -= 1;
                self.progressive.skip();
                continue;
            }
            self.progressive.record(Outcome {
                score: scores[0],
                loss: judge.loss(row, &scores),
                error: judge.error(row, &scores),
                baseline_error,
                is_positive: sign > 0.0,
                is_covered: interval.map(|(lower, upper)| (lower..=upper).contains(&label)),
            });
            if *task == Task::Regression {
                let naive = match from_history {
                    Some(naive) => naive.map(f64::from),
                    None => row.time().and_then(|time| self.known_labels.before(time)),
                };
                let moment = Moment { time: row.time(), rows: 1, actual: label, forecast: scores[0], interval };
                self.trail.record(moment, naive.map_or(baseline_error, |naive| (label - naive).abs()));
            }
            if let Some(predictions) = &mut self.predictions {
                predictions.push(Scored { interval, ..scorer.scored(row, &scores, &names) });
            }
        }
        residuals
    }
}

impl Scorer<'_> {
    /// Replaces `scores` by those that were served before the label came.
    fn recall(&self, served: &Served, classes: &Classes, scores: &mut [f64]) {
        if self.task == Task::Multiclass {
            for (score, class) in scores.iter_mut().zip(classes.names(self.task, self.options)) {
                *score = served.score_of(&class);
            }
        } else if let ([score], [served]) = (scores, &served.scores[..]) {
            *score = *served;
        }
    }

    fn scored(&self, row: Row<'_>, scores: &[f64], classes: &[Label]) -> Scored {
        let Self { task, options, pipeline, .. } = self;
        let (class, score) = task.decide(scores.iter().copied(), classes.len());
        let is_blind = self.solution.targets.is_empty();
        Scored {
            time: row.time(),
            label: row.label().decode(pipeline.label_texts()),
            class: class.map(|class| classes[class].clone()),
            score,
            probability: (options.loss == Loss::Logistic && !is_blind)
                .then(|| probability(*task, score, scores.iter().copied())),
            interval: None,
        }
    }
}

fn value_in(row: Row<'_>, wanted: u32) -> Option<f32> {
    let mut found = None;
    row.for_each(|column, value| {
        if column == wanted as usize {
            found = Some(value as f32);
        }
    });
    found
}
