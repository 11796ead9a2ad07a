//! What a checkpoint holds of a learner.
//!
//! It is one zstd frame: the length of a JSON [`Summary`] as `u32`, the summary, what the pipeline keeps, and then for
//! each head of each candidate its point as `f64` and its duals as `f32`.

use std::ops::Range;
use std::sync::Arc;

use bytes::BufMut;
use serde::{Deserialize, Serialize};

use crate::features::{Cleaning, SavedPipeline};
use crate::learner::evaluate::calibration::Calibration;
use crate::learner::evaluate::validation::Progressive;
use crate::learner::fit::blend::Blend;
use crate::learner::fit::candidate::Certified;
use crate::learner::fit::optimiser::Optimiser;
use crate::learner::online::stream::Stream;

#[derive(Serialize, Deserialize)]
pub struct Summary {
    pub store: u32,
    pub rows: Range<u64>,
    /// The store's numbers are greater than these rows' by this.
    #[serde(default)]
    pub gaps: u64,
    pub problem: serde_json::Map<String, serde_json::Value>,
    pub tolerance: f64,
    pub candidates: Vec<SavedCandidate>,
    pub blend: Blend,
    pub progressive: Progressive,
    /// A version 1 checkpoint has none, and was trained on the rows as they are.
    #[serde(default)]
    pub cleaning: Option<Arc<Cleaning>>,
    pub made_rows: Option<SavedPipeline>,
    pub calibration: Option<Calibration>,
}

#[derive(Serialize, Deserialize)]
pub struct SavedCandidate {
    pub name: String,
    pub certified: Option<Certified>,
    pub settled: bool,
    /// A version 1 checkpoint was trained with none.
    #[serde(default)]
    pub ridge: f64,
    pub heads: Vec<SavedHead>,
}

#[derive(Serialize, Deserialize)]
pub struct SavedHead {
    pub dimension: usize,
    pub rows: Range<u64>,
}

/// A copy of a learner's state. Taking it is quick; [`Self::compress`] is not.
pub struct State(Vec<u8>);

impl State {
    pub fn compress(&self) -> std::io::Result<Vec<u8>> {
        zstd::bulk::compress(&self.0, 1)
    }
}

/// The part of a state that is not the optimiser's. It must be taken along with its news, to be of the same rows.
pub struct StateBegun {
    store: u32,
    vectors: Vec<u8>,
    made_rows: Option<SavedPipeline>,
    progressive: Progressive,
    calibration: Option<Calibration>,
}

impl StateBegun {
    pub fn new(stream: &Stream, store: u32) -> Self {
        let mut vectors = Vec::new();
        Self {
            store,
            made_rows: stream.options.queues_rows().then(|| stream.pipeline.save(&mut vectors)),
            vectors,
            progressive: stream.evaluator.progressive.clone(),
            calibration: stream.evaluator.calibration.clone(),
        }
    }

    pub fn finish(self, optimiser: &Optimiser) -> State {
        let StateBegun { store, mut vectors, made_rows, progressive, calibration } = self;
        let candidates = optimiser.candidates.iter().map(|candidate| {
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
            rows: optimiser.data.row_numbers(),
            gaps: optimiser.left_out.gaps,
            problem: optimiser.data.options.describe_problem(),
            tolerance: optimiser.data.options.solver.tolerance,
            candidates: candidates.collect(),
            blend: optimiser.blend.clone(),
            progressive,
            made_rows,
            calibration,
            cleaning: Some(optimiser.data.cleaner.cleaning().clone()),
        };
        let summary = serde_json::to_vec(&summary).expect("a summary is plain data");
        vectors.splice(..0, (summary.len() as u32).to_le_bytes().into_iter().chain(summary));
        State(vectors)
    }
}
