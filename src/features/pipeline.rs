//! Stored rows go in, and the rows to learn come out.
//!
//! There is one for one, so they keep the store's count, though not always its order. Unless the options change the
//! columns, they are the stored rows themselves, read where they lie.

use std::collections::VecDeque;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::auto::{Extent, FittedState, Growing, Journal, Roles, Transformer};
use super::backlog::{Backlog, Waiting};
use super::copies::Copies;
use super::making::Making;
use super::rewriter::{MiniBatch, Rewriter, Telling};
use crate::rows::{Dictionary, Freed, Piece, Run, Vocabulary};
use crate::store::Commit;

/// A mini-batch is this part of the rows so far, within these bounds. Longer ones would be scored by staler weights.
const MINI_BATCH_PART: usize = 50;
const LEAST_MINI_BATCH: usize = 10;
const MOST_MINI_BATCH: usize = 2000;
/// A restart makes this many rows at a time. More would hold more memory meanwhile.
const RESTORED_AT_A_TIME: usize = 10_000;

pub struct Pipeline {
    /// Of the rows that come out.
    features: Copies<Dictionary>,
    label_texts: Arc<Dictionary>,
    roles: Arc<Roles>,
    /// `None` where the columns stay as they were sent.
    rewriter: Option<Rewriter>,
    /// Whether rows wait to be scored a mini-batch at a time, because the model is made from its own residuals.
    is_prequential: bool,
    /// Rows that need nothing done to them.
    ready: Vec<Run>,
    backlog: Backlog,
    journal: Journal,
    /// Every stored row of a prequential pass, which starts over when one is forgotten.
    stored: VecDeque<Piece>,
    /// The numbers of the next row to come, and of the oldest that the store keeps.
    next_number: u64,
    first_kept: u64,
}

/// A pipeline's part of a checkpoint.
#[derive(Serialize, Deserialize)]
pub struct SavedPipeline {
    #[serde(rename = "recipe")]
    fitted: Option<FittedState>,
    fresh_rows: usize,
    explained_labels: Option<(f32, f32)>,
    journal: Extent,
}

impl Pipeline {
    pub fn new(rewriter: Option<Rewriter>, is_prequential: bool, first_row: u64) -> Self {
        Self {
            features: Copies::default(),
            label_texts: Arc::default(),
            roles: Arc::default(),
            rewriter,
            is_prequential,
            ready: Vec::new(),
            backlog: Backlog::default(),
            journal: Journal::starting_at(first_row),
            stored: VecDeque::new(),
            next_number: first_row,
            first_kept: first_row,
        }
    }

    pub fn features(&self) -> &Arc<Dictionary> {
        self.features.current()
    }

    pub fn label_texts(&self) -> &Arc<Dictionary> {
        &self.label_texts
    }

    pub fn roles(&self) -> &Arc<Roles> {
        &self.roles
    }

    /// What a model needs to make rows in the same way.
    pub fn making(&self) -> Option<Arc<Making>> {
        self.rewriter.as_ref().map(|rewriter| Arc::new(rewriter.making()))
    }

    pub fn copies_rows(&self) -> bool {
        self.rewriter.is_some()
    }

    pub fn transformer(&self) -> Option<&Transformer> {
        self.rewriter.as_ref()?.transformer.as_ref()
    }

    pub fn transformer_mut(&mut self) -> Option<&mut Transformer> {
        self.rewriter.as_mut()?.transformer.as_mut()
    }

    /// Takes the features of the first rows whole, which is far quicker than adding them one by one.
    pub fn start_with(&mut self, features: Dictionary) {
        match &mut self.rewriter {
            Some(rewriter) => rewriter.sent.features = features,
            None => self.features = Copies::new(features),
        }
    }

    /// The served model and the optimiser may each hold a copy of the features, so two spares leave one to change.
    pub fn make_room(&mut self) {
        self.features.prepare_spares(2, 0, Dictionary::with_room, |spare, _, current| spare.catch_up_with(current));
    }

    pub fn push(&mut self, commit: Commit) {
        let first = self.receive(&commit);
        if self.is_prequential {
            self.stored.extend(Piece::numbered(commit.runs.iter().cloned(), first));
        } else if self.rewriter.is_none() {
            return self.ready.extend(commit.runs);
        }
        let rows = Waiting::all(commit.runs, first);
        match self.transformer() {
            Some(transformer) => self.backlog.add_by_time(rows, transformer.seed() ^ self.next_number),
            None => self.backlog.add_in_order(rows),
        }
    }

    /// Some rows that need not wait for a prequential pass.
    pub fn next_ready(&mut self) -> Option<MiniBatch> {
        if !self.ready.is_empty() {
            return Some(MiniBatch::of(std::mem::take(&mut self.ready)));
        }
        (!self.is_prequential && self.backlog_len() > 0).then(|| self.take(MOST_MINI_BATCH))
    }

    /// How many rows wait for a prequential pass.
    pub fn backlog_len(&self) -> usize {
        self.backlog.len()
    }

    /// Whether the backlog is no more than a live stream brings between two turns.
    pub fn is_at_last_mini_batch(&self, rows_so_far: usize) -> bool {
        self.backlog_len() <= (rows_so_far / MINI_BATCH_PART).clamp(LEAST_MINI_BATCH, MOST_MINI_BATCH)
    }

    pub fn has_long_backlog(&self, rows_so_far: usize) -> bool {
        self.backlog_len() > MOST_MINI_BATCH.max(rows_so_far / MINI_BATCH_PART)
    }

    /// The next rows of a prequential pass. They end where new forests are due.
    pub fn next_mini_batch(&mut self, rows_so_far: usize) -> MiniBatch {
        let until_due = self.transformer().map(Transformer::rows_until_due).filter(|&rows| rows > 0);
        let rows = (rows_so_far / MINI_BATCH_PART).min(until_due.unwrap_or(usize::MAX));
        self.take(rows.clamp(LEAST_MINI_BATCH, MOST_MINI_BATCH))
    }

    /// Passes a block through at once, made with none of its own labels. The transformer must be told them later.
    pub fn pass_unlabelled(&mut self, block: Commit) -> MiniBatch {
        let first = self.receive(&block);
        if self.rewriter.is_none() {
            return MiniBatch::of(block.runs);
        }
        self.make(&Waiting::all(block.runs, first), Telling::Later)
    }

    /// Takes in a commit's vocabulary, and returns the number of its first row.
    fn receive(&mut self, commit: &Commit) -> u64 {
        let mut encoded = &commit.vocabulary[..];
        while !encoded.is_empty() {
            self.extend_vocabulary(&mut encoded).expect("commits extend the vocabulary in order");
        }
        let first = self.next_number;
        self.next_number += commit.runs.iter().map(Run::len).sum::<usize>() as u64;
        first
    }

    fn extend_vocabulary(&mut self, encoded: &mut &[u8]) -> Option<()> {
        if let Some(rewriter) = &mut self.rewriter {
            return rewriter.sent.extend_encoded(encoded);
        }
        Dictionary::decode(encoded, |column, feature| edit(&mut self.features).place(column, feature))?;
        Dictionary::decode(encoded, |index, text| Arc::make_mut(&mut self.label_texts).place(index, text))
    }

    fn take(&mut self, most: usize) -> MiniBatch {
        let rows = self.backlog.take(most);
        self.make(&rows, Telling::AtOnce(Growing::Now))
    }

    fn make(&mut self, rows: &[Waiting], telling: Telling) -> MiniBatch {
        let Some(rewriter) = &mut self.rewriter else {
            for row in rows {
                self.journal.note(row.number, &[]);
            }
            return MiniBatch::of(Waiting::in_place(rows, self.first_kept));
        };
        let batch = rewriter.rewrite(rows, self.first_kept, &mut self.journal, telling);
        let made = &rewriter.made;
        if made.labels.count() > self.label_texts.count() {
            self.label_texts = Arc::new(made.labels.clone());
        }
        if made.features.count() > self.features.current().count() {
            edit(&mut self.features).catch_up_with(&made.features);
            self.find_roles();
        }
        batch
    }

    fn find_roles(&mut self) {
        self.roles = Arc::new(Roles::of(self.transformer().map(|transformer| &transformer.fitted), self.features()));
    }

    /// Follows the store's retention. Like the next two, it returns the columns that are free now, rising.
    pub fn drop_before(&mut self, first_kept: u64, freed: Option<Freed>) -> Vec<u32> {
        self.first_kept = first_kept;
        self.journal.drop_before(first_kept);
        self.stored.drain(..self.stored.partition_point(|piece| piece.end() <= first_kept));
        let mut columns = self.free_stored(freed);
        let made = self.rewriter.as_mut().and_then(|rewriter| rewriter.free_before(first_kept));
        columns.extend(self.free(made));
        columns
    }

    /// Follows the store, which has freed some of its features.
    pub fn free_stored(&mut self, freed: Option<Freed>) -> Vec<u32> {
        let Some(rewriter) = &mut self.rewriter else { return self.free(freed) };
        if let Some(freed) = freed {
            rewriter.sent.features = freed.features;
        }
        Vec::new()
    }

    /// Frees the features that were made only of rows other than the `kept` ones.
    pub fn free_unused(&mut self, kept: impl Iterator<Item = Piece>) -> Vec<u32> {
        let freed = self.rewriter.as_mut().and_then(|rewriter| rewriter.free_unused(&Vec::from_iter(kept)));
        self.free(freed)
    }

    fn free(&mut self, freed: Option<Freed>) -> Vec<u32> {
        let Some(Freed { columns, features }) = freed else { return Vec::new() };
        self.features = Copies::new(features);
        self.find_roles();
        columns
    }

    /// Follows rows that have closed up over `count` gaps, of which `dropped` lay before the oldest row.
    pub fn renumber(&mut self, dropped: u64, count: u64) {
        self.first_kept -= dropped;
        self.next_number -= count;
        self.journal.close_up(dropped, count - dropped);
        if let Some(rewriter) = &mut self.rewriter {
            rewriter.next_row -= count;
        }
    }

    /// The stored rows of a prequential pass, but for those whose numbers are `gone`.
    pub fn stored_without(&self, gone: &[u64]) -> Commit {
        let left = self.stored.iter().flat_map(|piece| piece.clone().without(gone));
        let mut commit = Commit::of(left.map(|piece| piece.run).collect());
        match &self.rewriter {
            Some(rewriter) => rewriter.sent.encode_from(Default::default(), &mut commit.vocabulary),
            None => self.encode_vocabulary(&mut commit.vocabulary),
        }
        commit
    }

    fn encode_vocabulary(&self, out: &mut Vec<u8>) {
        self.features().encode_from(0, out);
        self.label_texts.encode_from(0, out);
    }

    /// The history is left out, since going through the rows again is quick.
    pub fn save(&self, out: &mut Vec<u8>) -> SavedPipeline {
        self.encode_vocabulary(out);
        let transformer = self.transformer();
        SavedPipeline {
            fitted: transformer.map(|transformer| transformer.fitted.without_history()),
            fresh_rows: transformer.map_or(0, |transformer| transformer.fresh_rows),
            explained_labels: transformer.and_then(|transformer| transformer.explained),
            journal: self.journal.save(out),
        }
    }

    /// Takes over what [`Self::save`] wrote. Returns the waiting rows that had come out by then, and the features
    /// as they were numbered then.
    pub fn restore(&mut self, saved: &SavedPipeline, bytes: &mut &[u8]) -> Option<(Vec<Run>, Dictionary)> {
        let mut then = Vocabulary::default();
        then.extend_encoded(bytes)?;
        let journal = Journal::restore(&saved.journal, bytes)?;
        if let Some(transformer) = self.transformer_mut() {
            transformer.restore(saved.fitted.clone().filter(FittedState::is_sound)?);
            transformer.explained = saved.explained_labels;
        }
        if let Some(rewriter) = &mut self.rewriter {
            rewriter.made = then.clone();
            self.features = Copies::new(then.features.clone());
            self.find_roles();
        }
        self.journal = journal;
        let mut runs = Vec::new();
        for rows in self.backlog.take_all_that(|row| self.journal.has(row.number)).chunks(RESTORED_AT_A_TIME) {
            runs.extend(self.make(rows, Telling::AtOnce(Growing::Never)).runs);
        }
        if let Some(transformer) = self.transformer_mut() {
            transformer.fresh_rows = saved.fresh_rows;
        }
        Some((runs, then.features))
    }
}

fn edit(features: &mut Copies<Dictionary>) -> &mut Dictionary {
    features.edit(0, |spare, _, current| spare.catch_up_with(current))
}
