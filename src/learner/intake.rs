//! Rows from files into memory, in the form that a store would commit them.

use super::{Gate, Options};
use crate::format::rejected_row;
use crate::rows::{Batch, Rejection, Run, Vocabulary, pack};
use crate::store::Commit;

/// A run ends at this size, which keeps its offsets within 32 bits.
const RUN_WORDS: usize = 1 << 22;

pub struct Intake {
    pub gate: Gate,
    vocabulary: Vocabulary,
    max_features: usize,
    block_rows: usize,
    blocks: Vec<Commit>,
    /// The open block: its runs, its row count, and the vocabulary's size before it.
    runs: Vec<Run>,
    rows: usize,
    mark: [usize; 2],
    /// The open run.
    words: Vec<u32>,
    run_rows: usize,
}

impl Intake {
    /// Rows are gathered into commits of `block_rows` each.
    pub fn new(options: &Options, max_features: usize, block_rows: usize) -> Self {
        let (gate, vocabulary) = (Gate::new(options), Vocabulary::default());
        Self {
            gate,
            vocabulary,
            max_features,
            block_rows,
            blocks: vec![],
            runs: vec![],
            rows: 0,
            mark: [0; 2],
            words: vec![],
            run_rows: 0,
        }
    }

    /// Takes the rows of `batch`, and returns all its rejections in order.
    pub fn add(&mut self, mut batch: Batch) -> Vec<Rejection> {
        let mut rejections = std::mem::take(&mut batch.rejections);
        let mut gate = self.gate.clone();
        let mut accept = gate.for_batch();
        for row in batch.rows() {
            if self.run_rows == 0 && self.block_rows > RUN_WORDS {
                self.words.reserve(RUN_WORDS + RUN_WORDS / 8);
            }
            if let Err(fault) =
                accept(row).and_then(|()| pack(row, &mut self.vocabulary, self.max_features, &mut self.words))
            {
                rejections.push(rejected_row(row, fault));
                continue;
            }
            (self.rows, self.run_rows) = (self.rows + 1, self.run_rows + 1);
            if self.rows == self.block_rows {
                self.close_block();
            } else if self.words.len() >= RUN_WORDS {
                self.close_run();
            }
        }
        drop(accept);
        self.gate = gate;
        rejections.sort_by_key(|rejection| rejection.place);
        rejections
    }

    fn close_run(&mut self) {
        if self.run_rows > 0 {
            self.runs.push(Run::in_memory(std::mem::take(&mut self.words), std::mem::take(&mut self.run_rows), 0));
        }
    }

    fn close_block(&mut self) {
        self.close_run();
        let mut commit = Commit { runs: std::mem::take(&mut self.runs), vocabulary: Vec::new() };
        self.vocabulary.encode_from(std::mem::replace(&mut self.mark, self.vocabulary.mark()), &mut commit.vocabulary);
        self.blocks.push(commit);
        self.rows = 0;
    }

    pub fn finish(mut self) -> (Gate, Vec<Commit>) {
        if self.rows > 0 {
            self.close_block();
        }
        (self.gate, self.blocks)
    }
}
