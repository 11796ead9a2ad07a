//! Scores new rows with the model as it stands, before anything has learned them.

use super::blend;
use super::calibration::{Calibration, Miss};
use super::candidate::Candidate;
use super::classes::Classes;
use super::data::Data;
use super::trail::{KnownLabels, Moment, Trail};
use super::validation::{Outcome, Progressive};
use crate::features::SPREAD;
use crate::model::{Task, probability};
use crate::problem::Loss;
use crate::rows::{Feature, Label, Millis, PackedRows, Row, Run};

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

/// The candidates, each with its share.
pub struct Scorer<'a> {
    pub data: &'a Data,
    pub candidates: &'a [Candidate],
    pub shares: &'a [f64],
    /// One for each row, where a history of the labels is kept, and otherwise none.
    pub naive_forecasts: &'a [Option<f32>],
}

impl Scorer<'_> {
    /// Validates all runs of `rows` but the oldest `old_runs`. `feedback` hears of each row's loss under each
    /// candidate, and of its miss.
    pub fn validate(
        &self,
        rows: &PackedRows,
        old_runs: usize,
        board: &mut Scoreboard,
        mut feedback: impl FnMut(&[f64], Miss),
    ) {
        let Data { task, options, .. } = self.data;
        let as_sent = || rows.runs_from(old_runs).flat_map(Run::iter).map(|(_, row)| row);
        // The very first rows meet a model of zeros, which needs their classes to be judged at all.
        let is_first = self.data.targets.is_empty();
        let mut first_classes = Classes::default();
        if is_first && *task != Task::Regression {
            first_classes.count(as_sent().map(|row| (row.label(), 1)), &self.data.label_texts, options);
        }
        let first_targets = is_first.then(|| first_classes.targets(*task, options));
        let classes = if is_first { &first_classes } else { &self.data.classes };
        let targets = first_targets.as_ref().unwrap_or(&self.data.targets);

        let mut scores = vec![0.0; targets.len()];
        let mut blended = vec![0.0; targets.len()];
        let mut losses = vec![0.0; self.candidates.len()];
        let factors: Vec<f64> = self.candidates.iter().map(Candidate::score_factor).collect();
        // A model that has met one class answers that class, whatever the score.
        let by_index = *task == Task::Multiclass || (classes.len() == 1 && options.positive.is_empty() && !is_first);
        let choices = if by_index { classes.len() } else { 2 };
        let band = board.calibration.as_ref().and_then(|calibration| calibration.band_for(&self.data.features));
        let spread_column = self.data.features.column(Feature::Name(SPREAD)).filter(|_| board.calibration.is_some());
        let names = if board.trail.is_some() && !is_first { classes.names(*task, options) } else { Vec::new() };

        let mut naive_forecasts = self.naive_forecasts.iter();

        // A row is scored as it was cleaned, and judged by the label that it came with.
        for ((_, cleaned), row) in rows.iter_from(old_runs).zip(as_sent()) {
            let (sign, label) = targets[0].sign_and_offset(row);
            let truth = if by_index { classes.index_of(row.label()) } else { Some((sign > 0.0).into()) };
            let error = |scores: &[f64]| match task {
                Task::Regression => (label - scores[0]).abs(),
                _ => f64::from(task.decide(scores.iter().copied(), choices).0 != truth),
            };
            let loss = |scores: &[f64]| {
                let each = targets.iter().map(|target| target.sign_and_offset(row)).zip(scores);
                each.map(|((sign, offset), score)| options.loss.value(offset - sign * score)).sum()
            };
            blended.fill(0.0);
            for (index, candidate) in self.candidates.iter().enumerate() {
                for ((score, blended), head) in scores.iter_mut().zip(&mut blended).zip(&candidate.heads) {
                    *score = factors[index] * score_known(cleaned, head.solver.best_point());
                    *blended += self.shares[index] * *score;
                }
                losses[index] = if blend::judges_by_error(options) { error(&scores) } else { loss(&scores) };
            }
            if options.table.auto && cleaned.weight() == 0.0 {
                // A wild label would decide the blend for a long time.
                losses.fill(0.0);
            }
            let spread = spread_column.and_then(|column| value_in(row, column));
            let interval = band.map(|band| band.around(blended[0], spread));
            let is_outside = interval.map(|(lower, upper)| [label < lower, label > upper]);
            // A miss of the model of zeros, or of a wild label, says nothing of the next.
            let is_telling = !is_first && cleaned.weight() > 0.0;
            feedback(
                &losses,
                Miss {
                    amount: is_telling.then_some(label - blended[0]),
                    has_weight: row.weight() > 0.0,
                    spread,
                    is_outside,
                },
            );

            let baseline_error = match task {
                Task::Regression => board.progressive.mean_baseline(label),
                Task::Binary => board.progressive.class_baseline((sign > 0.0).into()),
                Task::Multiclass => board.progressive.class_baseline(classes.arrival_rank(row.label())),
            };
            let from_history = naive_forecasts.next();
            if board.rows_to_skip > 0 {
                board.rows_to_skip -= 1;
                board.progressive.skip();
                continue;
            }
            board.progressive.record(Outcome {
                score: blended[0],
                loss: loss(&blended),
                error: error(&blended),
                baseline_error,
                is_positive: sign > 0.0,
                is_covered: is_outside.map(|sides| sides == [false; 2]),
            });
            if *task == Task::Regression {
                let naive = match from_history {
                    Some(naive) => naive.map(f64::from),
                    None => row.time().and_then(|time| board.known_labels.before(time)),
                };
                let moment = Moment { time: row.time(), rows: 1, actual: label, forecast: blended[0], interval };
                board.forecasts.record(moment, naive.map_or(baseline_error, |naive| (label - naive).abs()));
            }
            if let Some(trail) = &mut board.trail {
                trail.push(Scored { interval, ..self.scored(row, &blended, &names) });
            }
        }
    }

    fn scored(&self, row: Row<'_>, scores: &[f64], classes: &[Label]) -> Scored {
        let Data { task, options, label_texts, .. } = self.data;
        let (class, score) = task.decide(scores.iter().copied(), classes.len());
        let is_blind = self.data.targets.is_empty();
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
    row.to_entries().into_iter().find(|&(column, _)| column == wanted).map(|(_, value)| value)
}

/// The score under weights that may not cover the row's newest features.
pub fn score_known(row: Row<'_>, x: &[f64]) -> f64 {
    let mut score = x.first().copied().unwrap_or(0.0);
    row.for_each(|column, value| score += x.get(column + 1).map_or(0.0, |weight| weight * value));
    score
}
