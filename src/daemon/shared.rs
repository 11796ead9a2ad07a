//! What all parts of a daemon can see.

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, mpsc};
use std::time::Instant;

use anyhow::{Context, Result, anyhow};
use arc_swap::{ArcSwap, ArcSwapOption};
use tokio::sync::{Semaphore, oneshot};
use tokio_util::sync::CancellationToken;

use super::budget::Budget;
use super::checkpointer::Checkpointer;
use super::committer::{StoreState, Submitter};
use super::history::History;
use super::metrics::Metrics;
use super::rejections::Rejections;
use super::{Config, trainer};
use crate::learner::{Gate, Learner, Report};
use crate::model::{Model, Task};

/// The learner's latest word.
pub struct Published {
    pub model: Arc<Model>,
    pub report: Report,
}

/// A model that is served in place of the learner's.
pub struct StandIn {
    pub model: Arc<Model>,
    pub reason: Reason,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Reason {
    /// A checkpoint, until the learner has caught up with the store.
    Restarting,
    /// `--initial-model`, until the learner has seen as many rows as it had.
    Initial,
    Pinned,
}

pub struct Shared {
    pub config: Config,
    pub started: Instant,
    pub published: ArcSwap<Published>,
    pub stand_in: ArcSwapOption<StandIn>,
    pub history: Mutex<History>,
    pub store: Mutex<StoreState>,
    /// The committer's gate as of its last commit, to try a file against.
    pub gate: Mutex<Gate>,
    /// Watched files that cannot be read, and why.
    pub bad_files: Mutex<BTreeMap<PathBuf, String>>,
    pub metrics: Metrics,
    pub rejections: Rejections,
    pub checkpointer: Checkpointer,
    pub submitter: Submitter,
    pub to_trainer: mpsc::Sender<trainer::Message>,
    pub budget: Budget,
    /// Turns at decoding, which can take many times the memory of its input.
    pub decoders: Semaphore,
    /// Each of these is cancelled once, in this order, to say that its stage has been reached.
    pub ready: CancellationToken,
    pub stopping: CancellationToken,
    pub closing_store: CancellationToken,
}

/// These locks guard plain data, which is still of use after another thread's panic.
pub fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Shared {
    pub fn new(config: Config, submitter: Submitter, to_trainer: mpsc::Sender<trainer::Message>) -> Self {
        let blank = Learner::new(config.learner.clone(), Task::Binary, 0);
        Self {
            started: Instant::now(),
            published: ArcSwap::from_pointee(Published { model: Arc::new(blank.model(0)), report: blank.report() }),
            stand_in: ArcSwapOption::empty(),
            history: Mutex::default(),
            store: Mutex::default(),
            gate: Mutex::new(Gate::new(&config.learner)),
            bad_files: Mutex::default(),
            metrics: Metrics::new(),
            rejections: Rejections::new(&config.data_dir),
            checkpointer: Checkpointer::new(&config.data_dir),
            submitter,
            to_trainer,
            budget: Budget::default(),
            decoders: Semaphore::new(2),
            ready: CancellationToken::new(),
            stopping: CancellationToken::new(),
            closing_store: CancellationToken::new(),
            config,
        }
    }

    /// The model that scores rows now.
    pub fn served(&self) -> Arc<Model> {
        self.stand_in
            .load()
            .as_ref()
            .map_or_else(|| self.published.load().model.clone(), |stand_in| stand_in.model.clone())
    }

    /// Runs a part of the daemon on a thread of its own. If it fails, the whole daemon stops and says
    /// why, since one that looked healthy without it would mislead.
    pub fn spawn(
        self: &Arc<Self>,
        name: &'static str,
        part: impl FnOnce(&Self) -> Result<()> + Send + 'static,
    ) -> Result<impl Future<Output = Result<()>> + 'static> {
        let (shared, (ended, outcome)) = (self.clone(), oneshot::channel());
        std::thread::Builder::new().name(name.into()).spawn(move || {
            let result =
                catch_unwind(AssertUnwindSafe(|| part(&shared))).unwrap_or_else(|_| Err(anyhow!("it panicked")));
            let result =
                result.with_context(|| format!("the {name} thread failed; every acknowledged row is in the store"));
            if let Err(error) = &result {
                tracing::error!("{error:#}");
                shared.stopping.cancel();
            }
            let _ = ended.send(result);
        })?;
        Ok(async { outcome.await? })
    }
}
