//! The learner's state in a checkpoint, so that a restart needs no retraining.
//!
//! It is one zstd frame: the length of a JSON [`Summary`] as `u32`, the summary, what is kept of any
//! made rows, and then for each head of each candidate
//! its point as `f64` and its duals as `f32`. The state only saves time:
//! whatever cannot be used is trained again from the store.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;

use bytes::{Buf, BufMut};
use serde::{Deserialize, Serialize};

use super::blend::Blend;
use super::calibration::Calibration;
use super::candidate::{Candidate, Certified};
use super::data::Data;
use super::engine::Learner;
use super::head::Head;
use super::made_rows;
use super::optimiser::Optimiser;
use super::schedule::Pace;
use super::validation::Progressive;
use crate::features::Cleaning;
use crate::rows::Dictionary;
use crate::solver::Status;
use crate::store::Commit;

#[derive(Serialize, Deserialize)]
struct Summary {
    store: u32,
    rows: Range<u64>,
    /// The store's numbers are greater than these rows' by this.
    #[serde(default)]
    gaps: u64,
    problem: serde_json::Map<String, serde_json::Value>,
    tolerance: f64,
    candidates: Vec<SavedCandidate>,
    blend: Blend,
    progressive: Progressive,
    /// A version 1 checkpoint has none, and was trained on the rows as they are.
    #[serde(default)]
    cleaning: Option<Arc<Cleaning>>,
    made_rows: Option<made_rows::Saved>,
    calibration: Option<Calibration>,
}

#[derive(Serialize, Deserialize)]
struct SavedCandidate {
    name: String,
    certified: Option<Certified>,
    settled: bool,
    /// A version 1 checkpoint was trained with none.
    #[serde(default)]
    ridge: f64,
    heads: Vec<SavedHead>,
}

#[derive(Serialize, Deserialize)]
struct SavedHead {
    dimension: usize,
    rows: Range<u64>,
}

/// A copy of a learner's state. Taking it is quick; [`Self::compress`] is not.
pub struct State(Vec<u8>);

impl State {
    pub fn compress(&self) -> std::io::Result<Vec<u8>> {
        zstd::bulk::compress(&self.0, 1)
    }
}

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
    RowsStruck,
    #[error("the checkpoint holds no state that this build can resume")]
    Unusable,
}

/// The part of a state that is not the optimiser's. It must be taken when that is lent, to be of the same rows.
pub struct StateBegun {
    store: u32,
    vectors: Vec<u8>,
    made_rows: Option<made_rows::Saved>,
    progressive: Progressive,
    calibration: Option<Calibration>,
}

impl Optimiser {
    pub fn finish_state(&self, begun: StateBegun) -> State {
        let StateBegun { store, mut vectors, made_rows, progressive, calibration } = begun;
        let candidates = self.candidates.iter().map(|candidate| {
            let heads = candidate.heads.iter().map(|head| {
                let x = head.solver.best_point();
                vectors.put_slice(bytemuck::cast_slice(x));
                for dual in head.shard.duals() {
                    vectors.put_f32_le(dual);
                }
                SavedHead { dimension: x.len(), rows: head.shard.numbers() }
            });
            SavedCandidate {
                name: candidate.name(),
                certified: candidate.certified,
                settled: candidate.is_settled,
                ridge: candidate.ridge(),
                heads: heads.collect(),
            }
        });
        let summary = Summary {
            store,
            rows: self.data.row_numbers(),
            gaps: self.left_out.gaps,
            problem: self.data.options.describe_problem(),
            tolerance: self.data.options.solver.tolerance,
            candidates: candidates.collect(),
            blend: self.blend.clone(),
            progressive,
            made_rows,
            calibration,
            cleaning: Some(self.data.cleaner.cleaning().clone()),
        };
        let summary = serde_json::to_vec(&summary).expect("a summary is plain data");
        vectors.splice(..0, (summary.len() as u32).to_le_bytes().into_iter().chain(summary));
        State(vectors)
    }

    fn restore(&mut self, summary: &Summary, mut vectors: &[u8]) -> Option<()> {
        let fits = |(own, saved): (&Candidate, &SavedCandidate)| {
            own.name() == saved.name && own.heads.len() == saved.heads.len()
        };
        if self.candidates.len() != summary.candidates.len()
            || !summary.blend.fits(self.candidates.len())
            || !self.candidates.iter().zip(&summary.candidates).all(fits)
        {
            return None;
        }
        let are_rows_the_same = match &summary.cleaning {
            Some(cleaning) => {
                if self.data.restore_cleaning(Arc::new(cleaning.checked(self.data.features.len())?)) {
                    self.on_each_candidate(Candidate::reread_rows);
                }
                true
            }
            None => !self.data.rows.has_patches(),
        };
        // Late rows get another history when all are gone through in the order of time.
        let is_same_goal = are_rows_the_same
            && !self.data.options.table.auto
            && summary.rows == self.data.row_numbers()
            && summary.tolerance <= self.data.options.solver.tolerance;
        for (candidate, saved) in self.candidates.iter_mut().zip(&summary.candidates) {
            for (head, saved) in candidate.heads.iter_mut().zip(&saved.heads) {
                restore_head(head, saved, &mut vectors, &self.data)?;
            }
            candidate.prepare(&self.data, Pace::Certify);
            let has_converged =
                saved.certified.is_some_and(|certified| certified.optimality.status == Status::Converged);
            candidate.resume(
                saved.certified,
                saved.settled && has_converged && is_same_goal && saved.ridge == candidate.ridge(),
            );
        }
        self.blend.resume(summary.blend.clone());
        Some(())
    }
}

impl Learner {
    pub(crate) fn begin_state(&self, store: u32) -> StateBegun {
        let mut vectors = Vec::new();
        StateBegun {
            store,
            made_rows: self.made_rows.as_ref().map(|made| made.save(&mut vectors)),
            vectors,
            progressive: self.board.progressive.clone(),
            calibration: self.board.calibration.clone(),
        }
    }

    /// Loads a store's rows into a new learner, which starts from nothing.
    pub(crate) fn start_over(&mut self, stored: Commit) {
        self.load(stored);
        self.optimise(|_| ());
    }

    /// Loads a store's rows into a new learner, going on from `state` where that is possible.
    /// The rows are loaded either way.
    pub(crate) fn resume(&mut self, mut stored: Commit, store: u32, state: &[u8]) -> Result<(), Retrain> {
        let end = self.row_numbers().start + stored.runs.iter().map(|run| run.len() as u64).sum::<u64>();
        let bytes = zstd::decode_all(state).unwrap_or_default();
        let mut vectors = &bytes[..];
        let summary = self.read_summary(&mut vectors, store, end + self.forgetting.gaps.total());
        let failure = match &summary {
            Ok(summary) if summary.gaps != self.forgetting.gaps.total() => Retrain::RowsStruck,
            Ok(summary) if summary.rows.start < self.row_numbers().start => Retrain::RowsDropped,
            _ => Retrain::Unusable,
        };
        if let Some(made) = &mut self.made_rows {
            made.enqueue(stored);
            let restored = summary.and_then(|summary| self.restore_made(summary, vectors).ok_or(failure));
            self.score_and_load(Commit::default());
            return restored;
        }
        let covered =
            summary.as_ref().map_or(end, |summary| self.forgetting.gaps.rank(summary.rows.end + summary.gaps));
        let mut old_runs = 0;
        let mut next_row = self.row_numbers().start;
        while next_row < covered {
            next_row += stored.runs[old_runs].len() as u64;
            old_runs += 1;
        }
        let later = Commit::of(stored.runs.split_off(old_runs));
        self.start_over(stored);
        let restored = summary.and_then(|summary| self.restore(summary, vectors).ok_or(failure));
        self.score_and_load(later);
        restored
    }

    /// Forgets what a checkpoint with these `features` knew of columns that the store has since given to others.
    pub(crate) fn forget_reused_columns(&mut self, features: &Dictionary) {
        let pairs = (0..).zip(features.features().zip(self.features.current().features()));
        let reused: Vec<u32> = pairs.filter(|(_, (then, now))| then != now).map(|(column, _)| column).collect();
        if !reused.is_empty() {
            self.forget(reused);
            self.optimise(|_| ());
        }
    }

    fn read_summary(&self, bytes: &mut &[u8], store: u32, stored: u64) -> Result<Summary, Retrain> {
        let len = bytes.try_get_u32_le().map_err(|_| Retrain::Unusable)?;
        let summary: Summary = bytes
            .split_off(..len as usize)
            .and_then(|text| serde_json::from_slice(text).ok())
            .ok_or(Retrain::Unusable)?;
        let problem = self.options.describe_problem();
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

    fn restore_made(&mut self, summary: Summary, mut vectors: &[u8]) -> Option<()> {
        if summary.gaps != self.forgetting.gaps.total() {
            // All the rows are gone through again, and those of the checkpoint have been judged.
            let judged = self.forgetting.gaps.rank(summary.rows.end + summary.gaps);
            self.board.rows_to_skip = judged.saturating_sub(self.row_numbers.start);
            return self.restore(summary, vectors);
        }
        let rows = self.made_rows.as_mut()?.restore(summary.made_rows.as_ref()?, &mut vectors)?;
        self.take(rows, false);
        self.restore(summary, vectors)
    }

    fn restore(&mut self, summary: Summary, vectors: &[u8]) -> Option<()> {
        if summary.gaps != self.forgetting.gaps.total() {
            // What was served is still what was served.
            self.board.progressive = summary.progressive;
            return None;
        }
        self.optimise(|optimiser| optimiser.restore(&summary, vectors))?;
        self.board.progressive = summary.progressive;
        self.board.calibration = summary.calibration;
        Some(())
    }
}

/// Takes one head's point and duals from the front of `vectors`.
fn restore_head(head: &mut Head, saved: &SavedHead, vectors: &mut &[u8], data: &Data) -> Option<()> {
    let mut take = |count: u64, size: u64| vectors.split_off(..usize::try_from(count.checked_mul(size)?).ok()?);
    let x: Vec<f64> = take(saved.dimension as u64, 8)?.as_chunks().0.iter().map(|&x| f64::from_le_bytes(x)).collect();
    let duals = take(saved.rows.end.checked_sub(saved.rows.start)?, 4)?.as_chunks().0;
    if x.len() > data.dimension() || !x.iter().all(|x| x.is_finite()) {
        return None;
    }
    let dual_of = |number: u64| Some(f32::from_le_bytes(*duals.get(number.checked_sub(saved.rows.start)? as usize)?));
    head.start_from(x, dual_of, data);
    Some(())
}
