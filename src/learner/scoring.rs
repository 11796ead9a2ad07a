//! Scores new rows with the model as it stands, before anything has learned them.

use super::blend::{self, Blend};
use super::candidate::Candidate;
use super::data::Data;
use super::validation::{Outcome, Progressive};
use crate::model::Task;
use crate::rows::{Row, Run};

/// Validates the rows of all runs but the oldest `old_runs`, and reweighs the candidates by them.
/// The very first rows meet a model that knows no class, and whose score of 0 means the first.
pub fn validate(
    data: &Data,
    old_runs: usize,
    is_first: bool,
    candidates: &[Candidate],
    blend: &mut Blend,
    progressive: &mut Progressive,
) {
    let Data { rows, task, targets, classes, options, .. } = data;
    let mut scores = vec![0.0; targets.len()];
    let mut blended = vec![0.0; targets.len()];
    let mut losses = vec![0.0; candidates.len()];
    let factors: Vec<f64> = candidates.iter().map(Candidate::score_factor).collect();
    // A model that has met one class answers that class, whatever the score.
    let by_index = *task == Task::Multiclass || (classes.len() == 1 && options.positive.is_empty() && !is_first);
    let choices = if by_index { classes.len() } else { 2 };

    // A row is scored as it was cleaned, and judged by the label that it came with.
    for ((_, cleaned), (_, row)) in rows.iter_from(old_runs).zip(rows.runs_from(old_runs).flat_map(Run::iter)) {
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
        for (index, candidate) in candidates.iter().enumerate() {
            for ((score, blended), head) in scores.iter_mut().zip(&mut blended).zip(&candidate.heads) {
                *score = factors[index] * score_known(cleaned, head.solver.best_point());
                *blended += blend.shares[index] * *score;
            }
            losses[index] = if blend::judges_by_sign(options.loss) { error(&scores) } else { loss(&scores) };
        }
        blend.observe(&losses);

        let baseline_error = match task {
            Task::Regression => progressive.mean_baseline(label),
            Task::Binary => progressive.class_baseline((sign > 0.0).into()),
            Task::Multiclass => progressive.class_baseline(classes.arrival_rank(row.label())),
        };
        progressive.record(Outcome {
            score: blended[0],
            loss: loss(&blended),
            error: error(&blended),
            baseline_error,
            is_positive: sign > 0.0,
        });
    }
    blend.reweigh();
}

/// The score under weights that may not cover the row's newest features.
pub fn score_known(row: Row<'_>, x: &[f64]) -> f64 {
    let mut score = x.first().copied().unwrap_or(0.0);
    row.for_each(|column, value| score += x.get(column + 1).map_or(0.0, |weight| weight * value));
    score
}
