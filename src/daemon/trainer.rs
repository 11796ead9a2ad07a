//! The learner's thread. It tells the [`Schedule`] what happens, and does what that answers.

use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use tokio::sync::oneshot;

use super::history::History;
use super::metrics::Metrics;
use super::models::{Models, Published};
use super::store_state::StoreView;
use super::sync::locked;
use crate::learner::{Action, Event, Gauge, Learner, Options, Pace, Progress, Schedule, State};
use crate::model::{Model, Task};
use crate::store::Commit;

/// How much lower the learner's priority is than that of serving.
const NICENESS: i32 = 10;
/// Behind a long backlog, only this many commits are timed.
const MOST_TIMED_COMMITS: usize = 10_000;
/// Which columns matter is found this often, since it takes a few milliseconds.
const RANKING_INTERVAL: Duration = Duration::from_secs(1);

type SnapshotReply = oneshot::Sender<(Arc<Model>, State)>;

pub enum Message {
    /// Rows, and when they were acknowledged.
    Rows(Commit, Instant),
    DropBefore(u64),
    Snapshot(SnapshotReply),
    Stop,
}

/// The way to the trainer. If that has gone, the daemon is stopping, so a message that is lost does no harm.
#[derive(Clone)]
pub struct TrainerInbox(mpsc::Sender<Message>);

pub fn channel() -> (TrainerInbox, Receiver<Message>) {
    let (sender, messages) = mpsc::channel();
    (TrainerInbox(sender), messages)
}

impl TrainerInbox {
    pub fn add_rows(&self, commit: Commit) {
        if !commit.runs.is_empty() {
            let _ = self.0.send(Message::Rows(commit, Instant::now()));
        }
    }

    pub fn drop_before(&self, first_kept: u64) {
        let _ = self.0.send(Message::DropBefore(first_kept));
    }

    /// The learner's model, and the state that goes with it.
    pub async fn snapshot(&self) -> Result<(Arc<Model>, State)> {
        let (reply, snapshot) = oneshot::channel();
        let _ = self.0.send(Message::Snapshot(reply));
        snapshot.await.context("the trainer has stopped")
    }

    pub fn stop(&self) {
        let _ = self.0.send(Message::Stop);
    }
}

/// What the data folder held when the daemon started.
pub struct Start {
    pub options: Options,
    pub task: Task,
    pub store: u32,
    pub first_row: u64,
    pub stored: Commit,
    pub checkpoint: Option<Arc<Model>>,
    pub state: Option<Vec<u8>>,
    pub version: u64,
    pub gauge: Arc<Gauge>,
}

/// Where the trainer's work is seen.
pub struct Outputs {
    pub models: Arc<Models>,
    pub history: Arc<Mutex<History>>,
    pub store: Arc<StoreView>,
    pub metrics: Arc<Metrics>,
}

struct Trainer {
    learner: Learner,
    schedule: Schedule,
    outputs: Outputs,
    store_id: u32,
    version: u64,
    /// When the rows that no published model has learned were acknowledged.
    unlearned: Vec<Instant>,
    snapshots: Vec<SnapshotReply>,
    /// When the columns were last ranked, and how many rows the last settled model among those had seen.
    ranked: Instant,
    ranked_rows: usize,
}

/// Trains until it is told to stop. `loaded` is called once the store's rows are in, with the checkpoint's
/// model if that is still the learner's.
pub fn run(
    start: Start,
    threads: usize,
    outputs: Outputs,
    messages: Receiver<Message>,
    loaded: impl FnOnce(Option<&Model>) + Send,
) -> Result<()> {
    // A pool of its own, so that parsing a request never queues behind a pass.
    let pool = rayon::ThreadPoolBuilder::new()
        .num_threads(threads)
        .thread_name(|index| format!("trainer-{index}"))
        .start_handler(|_| yield_to_serving())
        .build()?;
    pool.install(move || Trainer::new(start, outputs, loaded).run(&messages));
    Ok(())
}

/// Lowers this thread's priority. Elsewhere than on Linux the call would lower the whole process's.
fn yield_to_serving() {
    if cfg!(target_os = "linux") {
        let _ = rustix::process::nice(NICENESS);
    }
}

impl Trainer {
    fn new(start: Start, outputs: Outputs, loaded: impl FnOnce(Option<&Model>)) -> Self {
        let mut learner = Learner::for_store(start.options, start.task, start.first_row);
        learner.show_memory_on(start.gauge);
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
        let mut model = learner.versioned_model(start.version);
        let unchanged = start.checkpoint.filter(|old| {
            learner.progress() == Progress::Settled
                && old.info.version == model.info.version
                && old.info.options == model.info.options
                && old.info.status == model.info.status
                && old.heads == model.heads
        });
        match &unchanged {
            Some(old) => model.info.created = old.info.created,
            None if has_rows || start.version > 0 => model.info.version += 1,
            None => {}
        }
        let mut trainer = Self {
            learner,
            schedule: Schedule::new(Instant::now(), model.info.rows),
            outputs,
            store_id: start.store,
            version: model.info.version,
            unlearned: Vec::new(),
            snapshots: Vec::new(),
            ranked: Instant::now(),
            ranked_rows: 0,
        };
        trainer.publish(model);
        loaded(unchanged.as_deref());
        trainer
    }

    fn run(mut self, messages: &Receiver<Message>) {
        loop {
            let started = Instant::now();
            let action = self.schedule.next(started, self.learner.progress());
            match action {
                Action::Follow => self.step(Pace::Follow),
                Action::Certify => self.step(Pace::Certify),
                Action::Publish => {
                    self.version += 1;
                    self.publish(self.learner.versioned_model(self.version));
                }
                Action::Snapshot => self.answer_snapshots(),
                Action::Receive { until } => {
                    if !self.receive(messages, until) {
                        return;
                    }
                }
            }
            self.schedule.tell(Instant::now(), Event::Done(action, started));
        }
    }

    /// Takes every waiting message. Returns false at the end.
    fn receive(&mut self, messages: &Receiver<Message>, until: Option<Instant>) -> bool {
        let first = match until {
            Some(due) => messages.recv_timeout(due.saturating_duration_since(Instant::now())),
            None => messages.recv().map_err(|_| RecvTimeoutError::Disconnected),
        };
        if matches!(first, Err(RecvTimeoutError::Disconnected)) {
            return false;
        }
        let mut rows = Commit::default();
        let mut first_kept = None;
        for message in first.into_iter().chain(messages.try_iter()) {
            match message {
                Message::Rows(commit, acknowledged) => {
                    rows.append(commit);
                    if self.unlearned.len() < MOST_TIMED_COMMITS {
                        self.unlearned.push(acknowledged);
                    }
                }
                Message::DropBefore(row) => first_kept = Some(row),
                Message::Snapshot(reply) => {
                    self.snapshots.push(reply);
                    self.schedule.tell(Instant::now(), Event::SnapshotWanted);
                }
                Message::Stop => return false,
            }
        }
        if !rows.runs.is_empty() || first_kept.is_some() {
            self.learner.score_and_load(rows);
            if let Some(row) = first_kept {
                self.learner.drop_before(row);
            }
            self.schedule.tell(Instant::now(), Event::RowsChanged);
        }
        true
    }

    fn step(&mut self, pace: Pace) {
        let _timer = self.outputs.metrics.iteration_duration.start_timer();
        self.learner.step(pace);
    }

    fn answer_snapshots(&mut self) {
        for reply in self.snapshots.drain(..) {
            let _ = reply.send((self.outputs.models.published().model.clone(), self.learner.state(self.store_id)));
        }
    }

    fn update_charts(&mut self, model: &Model, rows_seen: usize) {
        // A model that has settled may be the last for long, so it is ranked sooner if it has a tenth more rows.
        let has_settled_anew =
            self.learner.progress() == Progress::Settled && rows_seen > self.ranked_rows + self.ranked_rows / 10;
        if has_settled_anew {
            self.ranked_rows = rows_seen;
        }
        if has_settled_anew || self.ranked.elapsed() >= RANKING_INTERVAL {
            let columns = self.learner.importances(model);
            locked(&self.outputs.history).columns = columns;
            self.ranked = Instant::now();
        }
        locked(&self.outputs.history).trail.clone_from(self.learner.trail());
    }

    fn publish(&mut self, model: Model) {
        let rows_seen = model.info.rows.max(self.learner.row_numbers().end as usize);
        self.update_charts(&model, rows_seen);
        let Outputs { models, history, store, metrics } = &self.outputs;
        let published = Arc::new(Published { model: Arc::new(model), report: self.learner.report() });
        let before = models.publish(published.clone());
        metrics.count_training(&before, &published);
        locked(history).record(store.state().row_count(), &published);
        if self.learner.progress() != Progress::Behind {
            for acknowledged in self.unlearned.drain(..) {
                metrics.learning_delay.observe(acknowledged.elapsed().as_secs_f64());
            }
            models.note_caught_up(rows_seen);
        }
    }
}
