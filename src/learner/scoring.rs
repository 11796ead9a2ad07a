//! Scores new rows with the model as it stands, before anything has learned them.

use super::calibration::{Calibration, Miss};
use super::classes::Classes;
use super::judge::{Judge, score_known};
use super::options::Options;
use super::solution::Solution;
use super::trail::{KnownLabels, Moment, Trail};
use super::validation::{Outcome, Progressive};
use crate::features::SPREAD;
use crate::model::{Task, probability};
use crate::problem::Loss;
use crate::rows::{Dictionary, Feature, Label, Millis, PackedRows, Row, Run, Served};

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

/// Keeps the score. Nothing in here but the calibration has any effect on a prediction.
#[derive(Default)]
pub struct Scoreboard {
    pub progressive: Progressive,
    pub calibration: Option<Calibration>,
    /// This many more rows are left out of the figures.
    pub rows_to_skip: u64,
    /// Every row that was counted, if that is asked for.
    pub trail: Option<Vec<Scored>>,
    /// Of a regression, for drawing.
    pub forecasts: Trail,
    pub known_labels: KnownLabels,
}

/// The model as it stands.
pub struct Scorer<'a> {
    pub options: &'a Options,
    pub task: Task,
    pub features: &'a Dictionary,
    pub label_texts: &'a Dictionary,
    pub solution: &'a Solution,
    /// One for each row, where a history of the labels is kept, and otherwise none.
    pub naive_forecasts: &'a [Option<f32>],
}

impl Scorer<'_> {
    /// Validates all runs of `rows` but the oldest `old_runs`. `feedback` hears of each row's miss.
    pub fn validate(&self, rows: &PackedRows, old_runs: usize, board: &mut Scoreboard, mut feedback: impl FnMut(Miss)) {
        if old_runs == rows.run_count() {
            return;
        }
        let Self { options, task, features, solution, .. } = self;
        let as_sent = || rows.runs_from(old_runs).flat_map(Run::iter).map(|(_, row)| row);
        let is_first = solution.targets.is_empty();
        let judge = Judge::new(options, *task, (&solution.classes, &solution.targets), self.label_texts, as_sent());
        let classes = &judge.classes;
        let heads = &solution.heads.current()[..];
        let mut scores = vec![0.0; judge.targets.len()];
        let band = board.calibration.as_ref().and_then(|calibration| calibration.band_for(features));
        let spread_column = features.column(Feature::Name(SPREAD)).filter(|_| board.calibration.is_some());
        let names = if board.trail.is_some() && !is_first { classes.names(*task, options) } else { Vec::new() };
        let mut naive_forecasts = self.naive_forecasts.iter();

        // A row is scored as it was cleaned, and judged by the label that it came with.
        for ((_, cleaned), row) in rows.iter_from(old_runs).zip(as_sent()) {
            let (sign, label) = judge.targets[0].sign_and_offset(row);
            for (score, x) in scores.iter_mut().zip(heads) {
                *score = score_known(cleaned, x);
            }
            let spread = spread_column.and_then(|column| value_in(row, column));
            let mut interval = band.map(|band| band.around(scores[0], spread));
            let ticket = row.ticket().unwrap_or_default();
            let is_outside = interval.map(|(lower, upper)| [label < lower, label > upper]);
            // A miss of the model of zeros, or of a wild label, says nothing of the next.
            let is_telling = !is_first && !ticket.is_correction && cleaned.weight() > 0.0;
            feedback(Miss {
                amount: is_telling.then_some(label - scores[0]),
                has_weight: row.weight() > 0.0,
                spread,
                is_outside,
            });

            let from_history = naive_forecasts.next();
            // The row has been judged once, by the label that came first.
            if ticket.is_correction {
                board.rows_to_skip = board.rows_to_skip.saturating_sub(1);
                continue;
            }
            // What was served is judged. It is no feedback, since it may come from a model of rows that are gone.
            if let Some(served) = &ticket.served {
                self.recall(served, classes, &mut scores);
                interval = served.interval;
            }
            let baseline_error = match task {
                Task::Regression => board.progressive.mean_baseline(label),
                Task::Binary => board.progressive.class_baseline((sign > 0.0).into()),
                Task::Multiclass => board.progressive.class_baseline(classes.arrival_rank(row.label())),
            };
            if board.rows_to_skip > 0 {
                board.rows_to_skip -= 1;
                board.progressive.skip();
                continue;
            }
            board.progressive.record(Outcome {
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
                    None => row.time().and_then(|time| board.known_labels.before(time)),
                };
                let moment = Moment { time: row.time(), rows: 1, actual: label, forecast: scores[0], interval };
                board.forecasts.record(moment, naive.map_or(baseline_error, |naive| (label - naive).abs()));
            }
            if let Some(trail) = &mut board.trail {
                trail.push(Scored { interval, ..self.scored(row, &scores, &names) });
            }
        }
    }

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
        let Self { task, options, label_texts, .. } = self;
        let (class, score) = task.decide(scores.iter().copied(), classes.len());
        let is_blind = self.solution.targets.is_empty();
        Scored {
            time: row.time(),
            label: row.label().decode(label_texts),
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
