//! How a new learner goes on from a checkpoint's state.

use std::collections::BTreeSet;
use std::sync::Arc;

use bytes::Buf;

use super::state::{SavedCandidate, SavedHead, Summary};
use crate::learner::engine::Learner;
use crate::learner::fit::candidate::Candidate;
use crate::learner::fit::data::Data;
use crate::learner::fit::head::Head;
use crate::learner::fit::optimiser::Optimiser;
use crate::learner::options::Options;
use crate::learner::schedule::Pace;
use crate::rows::Dictionary;
use crate::solver::Status;
use crate::store::Commit;

/// Why a checkpoint's state was not used.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum Retrain {
    #[error("the options have changed ({0})")]
    Options(String),
    #[error("the checkpoint was made from another store, or from this one before a repair")]
    OtherStore,
    #[error(
        "the checkpoint covers {covered} rows, but the store ends at {stored}; if the store was not restored from a backup, its end has been lost"
    )]
    AheadOfStore { covered: u64, stored: u64 },
    #[error("retention has since dropped all the rows of the checkpoint, or of one of its classes")]
    RowsDropped,
    #[error("rows have been forgotten or corrected since the checkpoint")]
    RowsForgotten,
    #[error("the checkpoint holds no state that this build can resume")]
    Unusable,
}

/// Loads a store's rows into a new learner, which starts from nothing.
pub fn start_over(learner: &mut Learner, stored: Commit) {
    learner.load(stored);
    learner.optimise(|_| ());
}

/// Loads a store's rows into a new learner, going on from `state` where that is possible. The rows are loaded either
/// way. `features` are those of the checkpoint's model.
pub fn resume(
    learner: &mut Learner,
    mut stored: Commit,
    store: u32,
    state: &[u8],
    features: &Dictionary,
) -> Result<(), Retrain> {
    let start = learner.stream.row_numbers.start;
    let end = start + stored.runs.iter().map(|run| run.len() as u64).sum::<u64>();
    let gaps = &learner.stream.forgetting.gaps;
    let bytes = zstd::decode_all(state).unwrap_or_default();
    let mut vectors = &bytes[..];
    let summary = read_summary(&mut vectors, &learner.stream.options, store, end + gaps.total());
    let covered = summary.as_ref().map_or(end, |summary| gaps.rank(summary.rows.end + summary.gaps));
    let has_lost_rows = summary.as_ref().is_ok_and(|summary| summary.gaps != gaps.total());

    let is_queued = learner.stream.options.queues_rows();
    let mut later = Commit::default();
    if is_queued {
        learner.extend(|stream| stream.push(stored));
    } else {
        let mut old_runs = 0;
        let mut next_row = start;
        while next_row < covered {
            next_row += stored.runs[old_runs].len() as u64;
            old_runs += 1;
        }
        later.runs = stored.runs.split_off(old_runs);
        start_over(learner, stored);
    }
    let restored = summary.and_then(|summary| {
        if has_lost_rows {
            // What was served is still what was served, so rows that are gone through again are not judged again.
            learner.stream.evaluator.progressive = summary.progressive;
            learner.stream.evaluator.rows_to_skip = if is_queued { covered.saturating_sub(start) } else { 0 };
            return Err(Retrain::RowsForgotten);
        }
        let failure = if summary.rows.start < start { Retrain::RowsDropped } else { Retrain::Unusable };
        restore(learner, summary, vectors, is_queued).ok_or(failure)
    });
    learner.score_and_load(later);
    if !is_queued {
        forget_reused_columns(learner, features);
    }
    restored
}

/// Forgets what a checkpoint with these `features` knew of columns that the store has since given to others.
fn forget_reused_columns(learner: &mut Learner, features: &Dictionary) {
    let pairs = (0..).zip(features.features().zip(learner.stream.pipeline.features().features()));
    let reused: Vec<u32> = pairs.filter(|(_, (then, now))| then != now).map(|(column, _)| column).collect();
    if !reused.is_empty() {
        learner.stream.forget(reused);
        learner.optimise(|_| ());
    }
}

fn read_summary(bytes: &mut &[u8], options: &Options, store: u32, stored: u64) -> Result<Summary, Retrain> {
    let len = bytes.try_get_u32_le().map_err(|_| Retrain::Unusable)?;
    let summary: Summary =
        bytes.split_off(..len as usize).and_then(|text| serde_json::from_slice(text).ok()).ok_or(Retrain::Unusable)?;
    let problem = options.describe_problem();
    let keys: BTreeSet<&String> = problem.keys().chain(summary.problem.keys()).collect();
    let change = |key: &String| {
        let [then, now] = [&summary.problem, &problem].map(|options| options.get(key).unwrap_or_default());
        (then != now).then(|| format!("{key} was {then}, is {now}"))
    };
    let changes: Vec<String> = keys.into_iter().filter_map(change).collect();
    if !changes.is_empty() {
        Err(Retrain::Options(changes.join("; ")))
    } else if summary.store != store {
        Err(Retrain::OtherStore)
    } else if summary.rows.end + summary.gaps > stored {
        Err(Retrain::AheadOfStore { covered: summary.rows.end + summary.gaps, stored })
    } else {
        Ok(summary)
    }
}

fn restore(learner: &mut Learner, summary: Summary, mut vectors: &[u8], is_queued: bool) -> Option<()> {
    // For each of the checkpoint's columns, the one that has its feature now.
    let columns: Vec<Option<u32>> = if is_queued {
        let saved = summary.made_rows.as_ref()?;
        let (runs, then) = learner.extend(|stream| stream.pipeline.restore(saved, &mut vectors))?;
        learner.hand_over(runs);
        then.features().map(|feature| learner.stream.pipeline.features().column(feature)).collect()
    } else {
        (0..learner.stream.pipeline.features().len() as u32).map(Some).collect()
    };
    // Late rows get another history when all are gone through in the order of time.
    let are_rows_as_they_were = learner.stream.pipeline.transformer().is_none();
    learner.optimise(|optimiser| restore_optimiser(optimiser, &summary, vectors, &columns, are_rows_as_they_were))?;
    learner.stream.evaluator.progressive = summary.progressive;
    learner.stream.evaluator.calibration = summary.calibration;
    Some(())
}

fn restore_optimiser(
    optimiser: &mut Optimiser,
    summary: &Summary,
    mut vectors: &[u8],
    columns: &[Option<u32>],
    mut are_rows_as_they_were: bool,
) -> Option<()> {
    let fits =
        |(own, saved): (&Candidate, &SavedCandidate)| own.name() == saved.name && own.heads.len() == saved.heads.len();
    if optimiser.candidates.len() != summary.candidates.len()
        || !summary.blend.fits(optimiser.candidates.len())
        || !optimiser.candidates.iter().zip(&summary.candidates).all(fits)
    {
        return None;
    }
    match &summary.cleaning {
        Some(cleaning) => {
            let cleaning = cleaning.checked(columns.len())?.renumbered(|column| columns[column as usize]);
            if optimiser.data.restore_cleaning(Arc::new(cleaning)) {
                optimiser.on_each_candidate(Candidate::reread_rows);
            }
        }
        None => are_rows_as_they_were &= !optimiser.data.rows.has_patches(),
    }
    let data = &optimiser.data;
    let is_same_goal = are_rows_as_they_were
        && summary.rows == data.row_numbers()
        && summary.tolerance <= data.options.solver.tolerance;
    for (candidate, saved) in optimiser.candidates.iter_mut().zip(&summary.candidates) {
        for (head, saved) in candidate.heads.iter_mut().zip(&saved.heads) {
            restore_head(head, saved, &mut vectors, columns, data)?;
        }
        candidate.prepare(data, Pace::Certify);
        let has_converged = saved.certified.is_some_and(|certified| certified.optimality.status == Status::Converged);
        let is_settled = saved.settled && has_converged && is_same_goal && saved.ridge == candidate.ridge();
        candidate.resume(saved.certified, is_settled);
    }
    optimiser.blend.resume(summary.blend.clone());
    Some(())
}

/// Takes one head's point and duals from the front of `vectors`.
fn restore_head(
    head: &mut Head,
    saved: &SavedHead,
    vectors: &mut &[u8],
    columns: &[Option<u32>],
    data: &Data,
) -> Option<()> {
    let mut take = |count: u64, size: u64| vectors.split_off(..usize::try_from(count.checked_mul(size)?).ok()?);
    let weights = take(saved.dimension as u64, 8)?.as_chunks().0;
    let duals = take(saved.rows.end.checked_sub(saved.rows.start)?, 4)?.as_chunks().0;
    let mut places = std::iter::once(Some(0)).chain(columns.iter().map(|&column| Some(column? as usize + 1)));
    let mut x = Vec::with_capacity(weights.len());
    for &weight in weights {
        let weight = Some(f64::from_le_bytes(weight)).filter(|weight| weight.is_finite())?;
        if let Some(place) = places.next()? {
            x.resize(x.len().max(place + 1), 0.0);
            x[place] = weight;
        }
    }
    let dual_of = |number: u64| Some(f32::from_le_bytes(*duals.get(number.checked_sub(saved.rows.start)? as usize)?));
    head.start_from(x, dual_of, data);
    Some(())
}
