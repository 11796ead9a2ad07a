//! The store's one writer. Whatever arrives during an fsync shares the next one.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio_util::sync::CancellationToken;

use super::metrics::Metrics;
use super::rejections::Rejections;
use super::store_state::StoreView;
use super::submission::{Outcome, Receipt, Submission, Submissions};
use super::trainer::TrainerInbox;
use crate::learner::Gate;
use crate::rows::{Batch, now};
use crate::store::{Origin, Store, WriteError};

/// A commit takes no more once it has this many bytes or submissions. Larger ones would save fsyncs, and make
/// the first sender wait longer for its acknowledgement.
const GROUP_BYTES: usize = 4 << 20;
const GROUP_SUBMISSIONS: usize = 1024;
/// How often an idle store looks for segments that have become too old.
const RETENTION_PERIOD: Duration = Duration::from_secs(1);

pub struct Committer {
    pub store: Store,
    pub gate: Gate,
    pub has_retention: bool,
    pub view: Arc<StoreView>,
    pub trainer: TrainerInbox,
    pub rejections: Arc<Rejections>,
    pub metrics: Arc<Metrics>,
}

impl Committer {
    pub async fn run(mut self, mut submissions: Submissions, closing: CancellationToken) {
        let mut retention = tokio::time::interval(RETENTION_PERIOD);
        loop {
            tokio::select! {
                biased;
                () = closing.cancelled() => return,
                _ = retention.tick(), if self.has_retention => {}
                Some(first) = submissions.next() => self.commit_group(first, &mut submissions),
            }
            if self.has_retention {
                self.apply_retention();
            }
        }
    }

    fn commit_group(&mut self, first: Submission, more: &mut Submissions) {
        let started = Instant::now();
        let gate_before = self.gate.clone();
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
            self.gate = gate_before;
        } else if self.gate != gate_before {
            self.view.set_gate(&self.gate);
        }
        for (submission, staged) in group {
            let outcome = staged.and_then(|receipt| self.account_for(&submission, receipt, &committed));
            let _ = submission.reply.send(outcome);
        }
    }

    fn stage(&mut self, batches: Vec<Batch>, mut origin: Option<Origin>) -> Outcome {
        let mut receipt = Receipt::default();
        for (index, mut batch) in batches.into_iter().enumerate() {
            let mut staged = self.store.stage(&batch, origin, now(), self.gate.for_batch())?;
            origin = origin.map(|origin| Origin { after: batch.end, ..origin });
            if index == 0 {
                receipt.known_through = staged.known_through;
            }
            receipt.stored += staged.rows;
            receipt.duplicates += staged.duplicates;
            receipt.rejections.append(&mut batch.rejections);
            receipt.rejections.append(&mut staged.rejections);
        }
        receipt.rejections.sort_by_key(|rejection| rejection.place);
        Ok(receipt)
    }

    fn commit(&mut self, started: Instant) -> Result<(), WriteError> {
        let writes = self.store.staged_bytes() > 0;
        // The trainer hears before any sender does, so that a checkpoint asked for afterwards has these rows.
        let committed = self.store.commit().map(|commit| self.trainer.add_rows(commit));
        if writes {
            self.metrics.commit_duration.observe(started.elapsed().as_secs_f64());
            self.publish_state(committed.clone().err());
        }
        committed
    }

    fn account_for(&self, submission: &Submission, receipt: Receipt, committed: &Result<(), WriteError>) -> Outcome {
        if let Err(error) = committed {
            self.metrics.count_refused(submission.inlet, receipt.stored);
            return Err(error.clone());
        }
        self.metrics.count_stored(submission.inlet, &receipt);
        let repeated = receipt.rejections.partition_point(|rejection| rejection.place <= receipt.known_through);
        self.rejections.record(submission.inlet, &submission.from, &receipt.rejections[repeated..]);
        Ok(receipt)
    }

    fn apply_retention(&mut self) {
        let before = self.store.rows().start;
        let error = self.store.apply_retention(now()).err();
        let has_dropped = self.store.rows().start > before;
        if has_dropped {
            self.trainer.drop_before(self.store.rows().start);
        }
        if has_dropped || error.is_some() {
            self.publish_state(error);
        }
    }

    fn publish_state(&self, error: Option<WriteError>) {
        self.metrics.write_failures.inc_by(error.is_some().into());
        self.view.update(&self.store, error);
    }
}
