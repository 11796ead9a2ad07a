//! The store's one writer. Whatever arrives during an fsync shares the next one.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::mpsc;
use tokio::time::MissedTickBehavior;
use tokio_util::sync::CancellationToken;

use super::admission::admission;
use super::drafter::{Drafter, Part, Tally};
use super::inlet::Inlet;
use super::rejections::Rejections;
use super::store_view::StoreView;
use super::submission::{Errand, FINISHED, Outcome, Receipt, Submission, Submissions};
use crate::daemon::model::trainer::TrainerInbox;
use crate::daemon::observe::metrics::Metrics;
use crate::learner::{Footprint, LabelValidator, Memory, Options, warn_of_reused_id};
use crate::model::Checkpoints;
use crate::rows::{Batch, Cause, Rejection, Run, now};
use crate::store::{Commit, Draft, Origin, SourceId, Store, Terms, WriteError};

/// A commit takes no more once it has this many bytes or submissions. Larger ones would save fsyncs, and make
/// the first sender wait longer for its acknowledgement.
const GROUP_BYTES: usize = 4 << 20;
const GROUP_SUBMISSIONS: usize = 1024;
/// How often an idle store looks for segments and held rows that have become too old.
const UPKEEP_PERIOD: Duration = Duration::from_millis(250);
/// A draft needs a copy of the vocabulary. Copying more features than this would hold acknowledgements up.
const MOST_FEATURES_TO_DRAFT: usize = 1 << 21;
/// The kind of warning about rows that were well formed, and yet refused.
pub(crate) const REFUSED: &str = "refused_rows";

pub struct Committer {
    pub store: Store,
    pub validator: LabelValidator,
    pub memory: Memory,
    /// How far each file has been read of which no row is stored. The store has no position for these.
    pub unclaimed: HashMap<SourceId, u64>,
    pub options: Options,
    pub started: Instant,
    pub has_retention: bool,
    /// Whether labels have been corrected since the classes were last counted.
    pub has_corrections: bool,
    pub checkpoints: Checkpoints,
    pub view: Arc<StoreView>,
    pub trainer: TrainerInbox,
    pub rejections: Arc<Rejections>,
    pub metrics: Arc<Metrics>,
}

impl Committer {
    pub async fn run(
        mut self,
        mut submissions: Submissions,
        mut errands: mpsc::Receiver<Errand>,
        closing: CancellationToken,
    ) {
        let mut upkeep = tokio::time::interval(UPKEEP_PERIOD);
        upkeep.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            tokio::select! {
                biased;
                () = closing.cancelled() => return,
                _ = upkeep.tick(), if self.has_retention || self.options.label_timeout.is_some() => {
                    if self.expire_held_rows() {
                        // More are overdue, and take turns with whoever is waiting.
                        upkeep.reset_immediately();
                        if let Some(first) = submissions.try_next() {
                            self.commit_group(first, &mut submissions);
                        }
                    }
                }
                Some(errand) = errands.recv() => {
                    // Whoever is waiting goes first, so nobody waits for more than one errand.
                    if let Some(first) = submissions.try_next() {
                        self.commit_group(first, &mut submissions);
                    }
                    self.run_errand(errand);
                }
                Some(first) = submissions.next() => self.commit_group(first, &mut submissions),
            }
            if self.has_retention {
                self.apply_retention();
            }
        }
    }

    fn run_errand(&mut self, errand: Errand) {
        match errand {
            Errand::Forget { selection, is_dry_run, reply } => {
                let _ = reply.send(Some(self.forget(&selection, is_dry_run)));
            }
            Errand::LoadState { source, reply } => {
                let _ = reply.send(Some(self.store.state.positions.state(source).map(Vec::from)));
            }
            Errand::SaveStates { states, reply } => {
                for (source, state) in states {
                    self.store.stage_state(source, state, now());
                }
                let _ = reply.send(Some(self.commit(Instant::now())));
            }
            Errand::Draft { source, file, reply } => {
                let is_cheap = self.store.vocabulary().features.len() <= MOST_FEATURES_TO_DRAFT;
                // What a row with an id does depends on all the rows before it.
                let is_possible = is_cheap && self.options.table.id.is_none();
                let draft = is_possible.then(|| self.store.draft(source));
                let drafter =
                    |draft: Draft| Drafter::new(draft.of_file(file), self.validator.clone(), self.memory.clone());
                let _ = reply.send(draft.map(drafter));
            }
            Errand::Adopt { inlet, from, part, reply } => {
                let _ = reply.send(self.adopt(inlet, &from, *part));
            }
        }
    }

    /// `None` unless the part's rows would have fared the same if they came now.
    fn adopt(&mut self, inlet: Inlet, from: &str, part: Part) -> Option<Outcome> {
        let started = Instant::now();
        let Tally { stored, duplicates, mut rejections, mut refusals } = part.tally;
        let held = self.memory.held;
        let grown = Footprint { rows: held.rows + stored as u64, other_bytes: held.other_bytes, ..part.footprint };
        if self.validator.class_count() != part.classes_before || !self.memory.fits(grown) {
            return None;
        }
        let known_through = self.store.position(part.segment.source());
        let adopted = self.store.adopt(part.segment).transpose()?;
        let committed = adopted.map(|commit| {
            self.memory.held = grown;
            self.validator.catch_up_with(part.validator);
            self.view.set_validator(&self.validator);
            self.warn_of_refusals(refusals.iter());
            self.hand_over(commit);
        });
        self.metrics.commit_duration.observe(started.elapsed().as_secs_f64());
        self.publish_state(committed.clone().err());
        rejections.append(&mut refusals);
        rejections.sort_by_key(|rejection| rejection.place);
        let receipt = Receipt { stored, duplicates, known_through, rejections, ..Receipt::default() };
        Some(self.account_for(inlet, from, receipt, &committed))
    }

    fn commit_group(&mut self, first: Submission, more: &mut Submissions) {
        let started = Instant::now();
        let validator_before = self.validator.clone();
        let held_before = self.memory.held;
        let mut group = Vec::new();
        let mut next = Some(first);
        while let Some(mut submission) = next {
            let staged = self.stage(std::mem::take(&mut submission.batches), submission.origin);
            group.push((submission, staged));
            let has_room = self.store.staged_bytes() < GROUP_BYTES && group.len() < GROUP_SUBMISSIONS;
            next = if has_room { more.try_next() } else { None };
        }

        let committed = self.commit(started);
        if committed.is_err() {
            self.validator = validator_before;
            self.memory.held = held_before;
        } else if self.validator.class_count() != validator_before.class_count() {
            self.view.set_validator(&self.validator);
        }
        let mut rejections = group.iter().flat_map(|(_, staged)| staged).flat_map(|receipt| &receipt.rejections);
        self.review_classes(self.has_corrections && rejections.any(|bad| bad.fault.cause == Cause::Class));
        for (submission, staged) in group {
            let outcome = match staged {
                Ok(receipt) => self.account_for(submission.inlet, &submission.from, receipt, &committed),
                // The refusal may rest on rows of this group, which are not stored after all.
                Err(refusal) => Err(committed.clone().err().unwrap_or(refusal)),
            };
            let _ = submission.reply.send(outcome);
        }
    }

    pub(crate) fn stage(&mut self, batches: Vec<Batch>, mut origin: Option<Origin>) -> Outcome {
        if let Some(Origin { source, terms: Terms::KEY, .. }) = origin {
            let position = self.store.position(source);
            if position >= FINISHED && batches.last().is_some_and(|last| last.end != position) {
                return Err(WriteError::KeyTaken);
            }
        }
        let mut receipt = Receipt::default();
        for (index, batch) in batches.into_iter().enumerate() {
            let end = batch.end;
            let known_through = self.stage_batch(batch, origin, &mut receipt)?;
            if index == 0 {
                receipt.known_through = known_through;
            }
            if receipt.halt.is_some() {
                break;
            }
            origin = origin.map(|origin| Origin { after: end, ..origin });
        }
        if let Some(Origin { source, terms: Terms::KEY, .. }) = origin {
            self.unclaimed.remove(&source);
        }
        receipt.rejections.sort_by_key(|rejection| rejection.place);
        Ok(receipt)
    }

    /// Adds to `receipt`, and returns the source's position before the batch.
    fn stage_batch(
        &mut self,
        mut batch: Batch,
        mut origin: Option<Origin>,
        receipt: &mut Receipt,
    ) -> Result<u64, WriteError> {
        if let Some(origin) = &mut origin
            && self.unclaimed.get(&origin.source).is_some_and(|&read| origin.after <= read)
        {
            origin.after = 0;
        }
        let accept = admission(&mut batch, &mut self.validator, &mut self.memory);
        let mut staged = self.store.stage(&batch, origin, now(), accept)?;
        if let Some(Origin { source, terms: Terms { needs_a_row: true, .. }, .. }) = origin {
            if self.store.position(source) == 0 && staged.halt.is_none() {
                self.unclaimed.insert(source, batch.end);
            } else {
                self.unclaimed.remove(&source);
            }
        }
        self.warn_of_refusals(staged.rejections.iter().chain(&staged.halt));
        if let Some(halt) = &staged.halt {
            batch.rejections.retain(|rejection| rejection.place < halt.place);
        }
        receipt.stored += staged.rows;
        receipt.duplicates += staged.duplicates;
        receipt.rejections.append(&mut batch.rejections);
        receipt.rejections.append(&mut staged.rejections);
        receipt.halt = staged.halt;
        if let Some(id) = &staged.joins.reused_id {
            warn_of_reused_id(id, &self.options.table.warnings);
        }
        receipt.joins.add(staged.joins);
        Ok(staged.known_through)
    }

    fn warn_of_refusals<'a>(&self, refusals: impl Iterator<Item = &'a Rejection> + Clone) {
        for cause in [Cause::Class, Cause::Limit] {
            if let Some(first) = refusals.clone().find(|bad| bad.fault.cause == cause) {
                self.options.table.warnings.add(
                    REFUSED,
                    cause.name(),
                    format_args!("rows are being refused: {}", first.fault),
                );
            }
        }
    }

    /// The trainer hears before any sender does, so that a checkpoint asked for afterwards has these rows.
    fn hand_over(&mut self, commit: Commit) {
        self.memory.held.other_bytes += (commit.runs.len() * size_of::<Run>()) as u64;
        self.memory.held.rows = self.store.row_count();
        self.memory.held.ids = self.store.state.id_count();
        self.has_corrections |= !commit.corrected.is_empty() && !self.options.loss.is_regression();
        self.trainer.add_rows(commit);
    }

    pub(crate) fn commit(&mut self, started: Instant) -> Result<(), WriteError> {
        let writes = self.store.staged_bytes() > 0;
        let committed = self.store.commit().map(|commit| self.hand_over(commit));
        if writes {
            self.metrics.commit_duration.observe(started.elapsed().as_secs_f64());
            self.publish_state(committed.clone().err());
        }
        committed
    }

    fn account_for(&self, inlet: Inlet, from: &str, receipt: Receipt, committed: &Result<(), WriteError>) -> Outcome {
        if let Err(error) = committed {
            self.metrics.count_refused(inlet, receipt.stored);
            return Err(error.clone());
        }
        self.metrics.count_stored(inlet, &receipt);
        let repeated = receipt.rejections.partition_point(|rejection| rejection.place <= receipt.known_through);
        self.rejections.record(inlet, from, &receipt.rejections[repeated..]);
        match receipt.halt {
            Some(halt) => Err(WriteError::Limit { place: halt.place, cause: halt.fault.message }),
            None => Ok(receipt),
        }
    }

    pub(crate) fn publish_state(&self, error: Option<WriteError>) {
        self.metrics.write_failures.inc_by(error.is_some().into());
        self.view.update(&self.store, error);
    }
}
