//! The learner's thread: when to follow the stream, when to certify, when to publish, and when to sleep.

use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use anyhow::Result;
use tokio::sync::oneshot;

use super::shared::{Published, Reason, Shared, locked};
use crate::learner::{Learner, Options, Pace, State};
use crate::model::{Model, Task};
use crate::store::Commit;

/// A stream is certified once it has been quiet this long, and for as long as an iteration takes,
/// since rows that come during one have to wait for it.
const QUIET: Duration = Duration::from_millis(50);
/// One that is never quiet gets a certifying iteration this often, but for at most one part in
/// `BUSY_SHARE` of the time.
const OVERDUE: Duration = Duration::from_secs(10);
const BUSY_SHARE: u32 = 200;
/// What a row costs in a certifying iteration, until one has been timed.
const GUESSED_ROW_TIME: Duration = Duration::from_nanos(100);
/// After certifying, it waits this many times as long, up to a limit, before it starts again. So a
/// trickle into a large store does not cost a pass for each row.
const REST_FACTOR: u32 = 15;
const LONGEST_REST: Duration = Duration::from_secs(20);
/// In a long piece of work, progress is published this often.
const PUBLISH_EVERY: Duration = Duration::from_millis(50);
/// A checkpoint waits this long for rows that are stored but not yet learned.
const SNAPSHOT_PATIENCE: Duration = Duration::from_secs(1);

type SnapshotReply = oneshot::Sender<(Arc<Model>, State)>;

pub enum Message {
    /// Rows, and when they were acknowledged.
    Rows(Commit, Instant),
    DropBefore(u64),
    Snapshot(SnapshotReply),
    Stop,
}

pub struct Start {
    pub options: Options,
    pub task: Task,
    pub store: u32,
    pub first_row: u64,
    pub stored: Commit,
    pub checkpoint: Option<Arc<Model>>,
    pub state: Option<Vec<u8>>,
    pub version: u64,
}

struct Trainer<'a> {
    shared: &'a Shared,
    learner: Learner,
    store: u32,
    version: u64,
    /// Whether the learner has changed since it was last published, and when that was.
    unpublished: bool,
    published_at: Instant,
    /// When the rows that no published model has learned were acknowledged.
    unlearned: Vec<Instant>,
    rows_at: Instant,
    certified_at: Instant,
    rested_at: Instant,
    /// How long the last certifying iteration took.
    iteration_time: Duration,
    certifying: bool,
    snapshots: Vec<(SnapshotReply, Instant)>,
}

pub fn run(shared: &Shared, start: Start, inbox: Receiver<Message>, loaded: oneshot::Sender<()>) -> Result<()> {
    // A pool of its own, so that parsing a request never queues behind a pass.
    let pool = rayon::ThreadPoolBuilder::new()
        .num_threads(shared.config.threads)
        .thread_name(|index| format!("trainer-{index}"));
    pool.start_handler(|_| yield_to_serving()).build()?.install(move || {
        let mut trainer = Trainer::new(shared, start);
        let _ = loaded.send(());
        while trainer.receive(&inbox) {
            trainer.work();
        }
    });
    Ok(())
}

/// Lowers this thread's priority. Elsewhere than on Linux the call would lower the whole process's.
fn yield_to_serving() {
    #[cfg(target_os = "linux")]
    let _ = rustix::process::nice(10);
}

impl<'a> Trainer<'a> {
    fn new(shared: &'a Shared, start: Start) -> Self {
        let (mut learner, mut version) = (Learner::new(start.options, start.task, start.first_row), start.version);
        let has_rows = !start.stored.runs.is_empty();
        match start.state {
            Some(state) => match learner.resume(start.stored, start.store, &state) {
                Ok(()) => tracing::info!("resumed from the checkpoint"),
                Err(reason) => tracing::warn!("retraining from the store, because {reason}"),
            },
            None => {
                learner.load(start.stored);
                if has_rows {
                    tracing::info!("training from the store, which has no usable checkpoint");
                }
            }
        }
        // The same weights keep their version, and so their ETag.
        let mut model = learner.model(version);
        match start.checkpoint.filter(|old| {
            old.info.version == version && old.heads == model.heads && old.info.options == model.info.options
        }) {
            Some(old) if learner.is_settled() && old.info.status == model.info.status => {
                model.info.created = old.info.created;
                shared.checkpointer.note_written(&old);
            }
            _ => version += u64::from(has_rows || version > 0),
        }
        model.info.version = version;
        let now = Instant::now();
        let (unlearned, snapshots) = (Vec::new(), Vec::new());
        let mut trainer = Self {
            shared,
            learner,
            store: start.store,
            version,
            unpublished: false,
            published_at: now,
            unlearned,
            rows_at: now,
            certified_at: now,
            rested_at: now,
            iteration_time: GUESSED_ROW_TIME.mul_f64(model.info.rows as f64),
            certifying: false,
            snapshots,
        };
        trainer.share(model);
        trainer
    }

    /// When there is next work to do, if no message comes first.
    fn next_work(&self) -> Option<Instant> {
        if self.learner.is_behind() || self.certifying || self.unpublished {
            return Some(self.rows_at);
        }
        (!self.learner.is_settled())
            .then(|| (self.rows_at + QUIET.max(self.iteration_time)).min(self.overdue_at()).max(self.rested_at))
    }

    fn overdue_at(&self) -> Instant {
        self.certified_at + OVERDUE.max(BUSY_SHARE * self.iteration_time)
    }

    /// Sleeps until there is work, and takes every waiting message. Returns false at the end.
    fn receive(&mut self, inbox: &Receiver<Message>) -> bool {
        let first = match self.next_work() {
            Some(due) => inbox.recv_timeout(due.saturating_duration_since(Instant::now())),
            None => inbox.recv().map_err(|_| RecvTimeoutError::Disconnected),
        };
        if matches!(first, Err(RecvTimeoutError::Disconnected)) {
            return false;
        }
        let (mut rows, mut first_kept) = (Commit::default(), None);
        for message in first.into_iter().chain(inbox.try_iter()) {
            match message {
                Message::Rows(mut commit, acknowledged) => {
                    rows.runs.append(&mut commit.runs);
                    rows.vocabulary.append(&mut commit.vocabulary);
                    self.unlearned.extend((self.unlearned.len() < 10_000).then_some(acknowledged));
                }
                Message::DropBefore(row) => first_kept = Some(row),
                Message::Snapshot(reply) => self.snapshots.push((reply, Instant::now() + SNAPSHOT_PATIENCE)),
                Message::Stop => return false,
            }
        }
        if !rows.runs.is_empty() || first_kept.is_some() {
            self.learner.append(rows);
            first_kept.into_iter().for_each(|row| self.learner.drop_before(row));
            (self.rows_at, self.certifying, self.unpublished) = (Instant::now(), false, true);
        }
        true
    }

    fn work(&mut self) {
        let started = Instant::now();
        if self.learner.is_behind() && !self.certifying {
            self.step(Pace::Follow);
        } else if !self.learner.is_settled()
            && self.next_work().is_some_and(|due| due <= started)
            && (self.certifying || !self.unpublished)
        {
            self.certify();
        }
        let at_rest = !self.learner.is_behind() && !self.certifying;
        let snapshot_due =
            self.snapshots.first().is_some_and(|&(_, deadline)| !self.learner.is_behind() || started >= deadline);
        if self.unpublished && (at_rest || snapshot_due || self.published_at.elapsed() >= PUBLISH_EVERY) {
            self.version += 1;
            self.share(self.learner.model(self.version));
        }
        if snapshot_due {
            for (reply, _) in self.snapshots.drain(..) {
                let _ = reply.send((self.shared.published.load().model.clone(), self.learner.state(self.store)));
            }
        }
        // A stream that is never quiet leaves no turn for the branch above.
        if at_rest && !self.learner.is_settled() && started >= self.overdue_at().max(self.rested_at) {
            self.certify();
        }
    }

    fn certify(&mut self) {
        let started = Instant::now();
        self.step(Pace::Finish);
        (self.certified_at, self.iteration_time) = (Instant::now(), started.elapsed());
        let owed = self.rested_at.saturating_duration_since(started) + REST_FACTOR * self.iteration_time;
        self.rested_at = self.certified_at + owed.min(LONGEST_REST);
        self.certifying = !self.learner.is_settled();
    }

    fn step(&mut self, pace: Pace) {
        let _timer = self.shared.metrics.iteration_duration.start_timer();
        self.learner.step(pace);
        self.unpublished = true;
    }

    fn share(&mut self, model: Model) {
        let (shared, rows) = (self.shared, model.info.rows);
        let published = Arc::new(Published { model: Arc::new(model), report: self.learner.report() });
        shared.metrics.count_training(&shared.published.swap(published.clone()), &published);
        let stored_rows = locked(&shared.store).rows.clone().count();
        locked(&shared.history).record(stored_rows, &published);
        (self.unpublished, self.published_at) = (false, Instant::now());
        if self.learner.is_behind() {
            return;
        }
        self.unlearned
            .drain(..)
            .for_each(|acknowledged| shared.metrics.learning_delay.observe(acknowledged.elapsed().as_secs_f64()));
        let seen = rows.max(self.learner.row_numbers().end as usize);
        let current = shared.stand_in.load_full();
        let is_over = current.as_ref().is_some_and(|stand_in| match stand_in.reason {
            Reason::Restarting => true,
            Reason::Initial => seen >= stand_in.model.info.rows,
            Reason::Pinned => false,
        });
        if is_over {
            shared.stand_in.compare_and_swap(&current, None);
        }
    }
}
