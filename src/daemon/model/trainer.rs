//! The learner's thread. It tells the [`Schedule`] what happens, and does what that answers.
//!
//! It learns and publishes new rows itself, and has the optimiser do all else on a pool of other threads.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::sync::{Arc, Mutex, Weak};
use std::time::Instant;

use anyhow::{Context, Result};
use rayon::ThreadPool;
use tokio::sync::oneshot;

use super::models::{Models, Published};
use super::remaker::Remaker;
use crate::daemon::ingest::store_view::StoreView;
use crate::daemon::observe::history::History;
use crate::daemon::observe::metrics::Metrics;
use crate::daemon::priority;
use crate::daemon::sync::locked;
use crate::learner::{
    Action, Change, Event, Follower, Forgetting, Gauge, Learner, Optimiser, Options, Pace, Progress, Schedule, State,
    StateBegun, Stream, Work, importances, resume, start_over,
};
use crate::model::{Model, Task};
use crate::store::Commit;

/// How much lower than that of serving the priority is of learning new rows, and of the optimiser.
const LEARNER_NICENESS: i32 = 1;
const OPTIMISER_NICENESS: i32 = 10;
/// Behind a long backlog, only this many commits are timed.
const MOST_TIMED_COMMITS: usize = 10_000;

type SnapshotReply = oneshot::Sender<(Arc<Model>, State)>;

enum Message {
    /// Rows, and when they were acknowledged.
    Rows(Commit, Instant),
    /// Rows have been dropped or forgotten.
    Loss(Box<Change>),
    Remade(std::thread::Result<Box<Learner>>),
    Snapshot(SnapshotReply),
    /// The end of the optimiser's work, with the solution of a step, or the panic that cut it short.
    Finished(std::thread::Result<Option<Box<Follower>>>),
    Stop,
}

/// The way to the trainer. If that has gone, the daemon is stopping, so a message that is lost does no harm.
#[derive(Clone)]
pub struct TrainerInbox(Arc<mpsc::Sender<Message>>);

/// The trainer's end. Its own way in is weak, so that it still notices when everyone else has gone.
pub struct Messages {
    receiver: Receiver<Message>,
    sender: Weak<mpsc::Sender<Message>>,
}

pub fn channel() -> (TrainerInbox, Messages) {
    let (sender, receiver) = mpsc::channel();
    let sender = Arc::new(sender);
    let messages = Messages { receiver, sender: Arc::downgrade(&sender) };
    (TrainerInbox(sender), messages)
}

impl TrainerInbox {
    pub fn add_rows(&self, commit: Commit) {
        if !commit.runs.is_empty() {
            let _ = self.0.send(Message::Rows(commit, Instant::now()));
        }
    }

    pub fn lose_rows(&self, change: Change) {
        let _ = self.0.send(Message::Loss(Box::new(change)));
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
    pub forgetting: Forgetting,
    pub stored: Commit,
    pub checkpoint: Option<Arc<Model>>,
    pub state: Option<Vec<u8>>,
    pub version: u64,
    pub gauge: Arc<Gauge>,
}

/// Where the trainer's work is seen.
#[derive(Clone)]
pub struct Outputs {
    pub models: Arc<Models>,
    pub history: Arc<Mutex<History>>,
    pub store: Arc<StoreView>,
    pub metrics: Arc<Metrics>,
}

struct Trainer {
    stream: Stream,
    /// This thread locks it only between two pieces of its work, and so never waits.
    optimiser: Arc<Mutex<Optimiser>>,
    schedule: Schedule,
    messages: Messages,
    optimiser_pool: ThreadPool,
    /// `None` where a learner can leave rows out by itself.
    remaker: Option<Remaker>,
    outputs: Outputs,
    store_id: u32,
    version: u64,
    /// When the rows that no published model has learned were acknowledged.
    unlearned: Vec<Instant>,
    snapshots: Vec<SnapshotReply>,
}

/// Trains until it is told to stop. `loaded` is called once the store's rows are in, with the checkpoint's
/// model if that is still the learner's.
pub fn run(
    start: Start,
    threads: usize,
    outputs: Outputs,
    messages: Messages,
    loaded: impl FnOnce(Option<&Model>) + Send,
) -> Result<()> {
    // Pools of their own, so that parsing a request never queues behind a pass.
    let optimiser_pool = pool("optimiser", threads, || priority::lower(OPTIMISER_NICENESS))?;
    let learner_pool = pool("trainer", threads, || {
        priority::lower(LEARNER_NICENESS);
        priority::ask_for_short_turns();
    })?;
    let remaker_pool = || pool("remaker", threads, || priority::lower(OPTIMISER_NICENESS));
    let remaker = start.options.is_prequential().then(remaker_pool).transpose()?.map(Remaker::new);
    learner_pool
        .install(move || Trainer { remaker, ..Trainer::new(start, messages, optimiser_pool, outputs, loaded) }.run());
    Ok(())
}

fn pool(name: &'static str, threads: usize, prioritise: fn()) -> Result<ThreadPool> {
    let builder = rayon::ThreadPoolBuilder::new().num_threads(threads).start_handler(move |_| prioritise());
    Ok(builder.thread_name(move |index| format!("{name}-{index}")).build()?)
}

impl Trainer {
    fn new(
        start: Start,
        messages: Messages,
        optimiser_pool: ThreadPool,
        outputs: Outputs,
        loaded: impl FnOnce(Option<&Model>),
    ) -> Self {
        let mut learner = Learner::for_store(start.options, start.task, start.forgetting);
        learner.stream.gauge = start.gauge;
        let has_rows = !start.stored.runs.is_empty();
        match start.state.zip(start.checkpoint.as_ref()) {
            Some((state, model)) => match resume(&mut learner, start.stored, start.store, &state, &model.features) {
                Ok(()) => tracing::info!("resumed from the checkpoint"),
                Err(reason) => tracing::warn!("retraining from the store, because {reason}"),
            },
            None => {
                start_over(&mut learner, start.stored);
                if has_rows {
                    tracing::info!("training from the store, which has no usable checkpoint");
                }
            }
        }

        let Learner { mut stream, optimiser, .. } = learner;
        stream.make_room();

        // The same weights keep their version, and so their ETag.
        let mut model = stream.versioned_model(start.version);
        let unchanged = start.checkpoint.filter(|old| {
            stream.progress() == Progress::Settled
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
        if stream.progress() == Progress::Settled {
            locked(&outputs.history).columns = importances(&optimiser, &model);
        }
        let mut trainer = Self {
            stream,
            optimiser: Arc::new(Mutex::new(optimiser)),
            schedule: Schedule::new(Instant::now()),
            messages,
            optimiser_pool,
            remaker: None,
            outputs,
            store_id: start.store,
            version: model.info.version,
            unlearned: Vec::new(),
            snapshots: Vec::new(),
        };
        trainer.publish(model);
        loaded(unchanged.as_deref());
        trainer
    }

    fn run(mut self) {
        loop {
            self.tend_remake();
            match self.schedule.next(Instant::now(), self.stream.progress()) {
                Action::Start(work) => {
                    self.schedule.tell(Instant::now(), Event::Started(work));
                    match work {
                        Work::Follow => self.start_step(Pace::Follow),
                        Work::Certify => self.start_step(Pace::Certify),
                        Work::Snapshot => self.start_snapshot(),
                    }
                }
                Action::Publish => {
                    self.version += 1;
                    self.publish(self.stream.versioned_model(self.version));
                    self.schedule.tell(Instant::now(), Event::Published);
                }
                Action::Receive { until } => {
                    let remake_due = self.remaker.as_ref().and_then(|remaker| remaker.due(&self.stream));
                    if !self.receive(until.into_iter().chain(remake_due).min()) {
                        return;
                    }
                }
            }
        }
    }

    fn tend_remake(&mut self) {
        let Some(remaker) = &mut self.remaker else { return };
        if !self.stream.awaits_optimiser()
            && let Some(optimiser) = remaker.replace(&mut self.stream)
        {
            self.optimiser = Arc::new(Mutex::new(optimiser));
            self.schedule.tell(Instant::now(), Event::RowsChanged);
        }
        let sender = self.messages.sender.clone();
        remaker.start_if_due(&self.stream, move |made| {
            if let Some(sender) = sender.upgrade() {
                let _ = sender.send(Message::Remade(made));
            }
        });
    }

    fn apply(&mut self, change: Change) {
        if let Some(remaker) = &mut self.remaker {
            remaker.note(&change);
        }
        self.stream.apply(change);
    }

    /// Takes every waiting message. Returns false at the end.
    fn receive(&mut self, until: Option<Instant>) -> bool {
        let messages = &self.messages.receiver;
        let first = match until {
            Some(due) => messages.recv_timeout(due.saturating_duration_since(Instant::now())),
            None => messages.recv().map_err(|_| RecvTimeoutError::Disconnected),
        };
        if matches!(first, Err(RecvTimeoutError::Disconnected)) {
            return false;
        }
        let mut rows = Commit::default();
        let mut has_news = false;
        let waiting: Vec<Message> = first.into_iter().chain(messages.try_iter()).collect();
        for message in waiting {
            match message {
                Message::Rows(commit, acknowledged) => {
                    rows.append(commit);
                    has_news = true;
                    if self.unlearned.len() < MOST_TIMED_COMMITS {
                        self.unlearned.push(acknowledged);
                    }
                }
                Message::Loss(change) => {
                    // Later rows may have other features in the freed columns.
                    self.apply(Change::Rows(std::mem::take(&mut rows)));
                    self.apply(*change);
                    has_news = true;
                }
                Message::Remade(made) => {
                    let made = made.unwrap_or_else(|panic| resume_unwind(panic));
                    if let Some(remaker) = &mut self.remaker {
                        remaker.finish(made);
                    }
                }
                Message::Snapshot(reply) => {
                    self.snapshots.push(reply);
                    self.schedule.tell(Instant::now(), Event::SnapshotWanted);
                }
                Message::Finished(outcome) => {
                    let follower = outcome.unwrap_or_else(|panic| resume_unwind(panic));
                    self.stream.hear_from(&locked(&self.optimiser));
                    self.stream.pipeline.make_room();
                    let old_weights = follower.and_then(|follower| self.stream.adopt(*follower));
                    self.schedule.tell(Instant::now(), Event::Finished { has_new_model: old_weights.is_some() });
                    self.optimiser_pool.spawn(move || drop(old_weights));
                }
                Message::Stop => return false,
            }
        }
        self.apply(Change::Rows(rows));
        let has_left_backlog = self.stream.keep_up();
        if has_news || has_left_backlog {
            self.schedule.tell(Instant::now(), Event::RowsChanged);
        }
        if has_news && self.remaker.is_none() && self.stream.forgetting.is_urgent() {
            self.schedule.tell(Instant::now(), Event::RowsForgotten);
        }
        true
    }

    fn work_on(&self, work: impl FnOnce(&mut Optimiser) -> Option<Box<Follower>> + Send + 'static) {
        let optimiser = self.optimiser.clone();
        let sender = self.messages.sender.clone();
        self.optimiser_pool.spawn(move || {
            let outcome = catch_unwind(AssertUnwindSafe(|| work(&mut locked(&optimiser))));
            if let Some(sender) = sender.upgrade() {
                let _ = sender.send(Message::Finished(outcome));
            }
        });
    }

    fn start_step(&mut self, pace: Pace) {
        let Outputs { models, history, metrics, .. } = self.outputs.clone();
        let rows_seen = self.stream.row_numbers.end;
        let news = self.stream.take_news(pace);
        self.work_on(move |optimiser| {
            let timer = metrics.iteration_duration.start_timer();
            optimiser.take(news);
            optimiser.step(pace);
            let mut follower = Box::new(Follower::new(optimiser));
            follower.make_room();
            timer.observe_duration();
            if locked(&history).claim_ranking(rows_seen, optimiser.progress() == Progress::Settled) {
                let columns = importances(optimiser, &models.published().model);
                locked(&history).columns = columns;
            }
            Some(follower)
        });
    }

    fn start_snapshot(&mut self) {
        let model = self.outputs.models.published().model.clone();
        // The state is begun once the rows have the numbers that the optimiser will have for them.
        let news = self.stream.take_news(Pace::Certify);
        let wanted: Vec<_> =
            self.snapshots.drain(..).map(|reply| (reply, StateBegun::new(&self.stream, self.store_id))).collect();
        self.work_on(move |optimiser| {
            optimiser.take(news);
            for (reply, begun) in wanted {
                let _ = reply.send((model.clone(), begun.finish(optimiser)));
            }
            None
        });
    }

    fn publish(&mut self, model: Model) {
        let rows_seen = model.info.rows.max(self.stream.row_numbers.end as usize);
        let Outputs { models, history, store, metrics } = &self.outputs;
        let published = Arc::new(Published { model: Arc::new(model), report: self.stream.report() });
        let before = models.publish(published.clone());
        metrics.count_training(&before, &published);
        locked(history).record(store.figures().row_count(), &published, &self.stream.evaluator.trail);
        if self.stream.progress() != Progress::Behind {
            for acknowledged in self.unlearned.drain(..) {
                metrics.learning_delay.observe(acknowledged.elapsed().as_secs_f64());
            }
            models.note_caught_up(rows_seen);
        }
    }
}
