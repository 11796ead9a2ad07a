//! Checkpoints on a timer, on request and at shutdown; the exports that go with them; and pinning.

use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use anyhow::{Context, Result};
use tokio_util::sync::CancellationToken;

use super::models::{Models, Reason, StandIn};
use super::publisher::Publisher;
use super::trainer::TrainerInbox;
use crate::daemon::config::Config;
use crate::daemon::observe::metrics::Metrics;
use crate::daemon::sync::locked;
use crate::learner::State;
use crate::model::export::Format;
use crate::model::{Checkpoints, Model};
use crate::rows::{Millis, now};
use crate::spelling::option;
use crate::store::{Disk, RealDisk, write_atomically};

#[derive(Clone, Debug)]
pub struct Written {
    pub version: u64,
    pub path: PathBuf,
    /// When the checkpoint was last known to hold the learner's model.
    pub time: Millis,
}

pub struct Checkpointer {
    pub files: Checkpoints,
    keep: usize,
    exports: Vec<Format>,
    publisher: Option<Publisher>,
    trainer: TrainerInbox,
    models: Arc<Models>,
    metrics: Arc<Metrics>,
    last: Mutex<Option<Written>>,
    error: Mutex<Option<String>>,
    /// The version that was last exported. Its lock is held while the folder is written to.
    exported: Arc<tokio::sync::Mutex<Option<u64>>>,
}

impl Checkpointer {
    pub fn new(config: &Config, trainer: TrainerInbox, models: Arc<Models>, metrics: Arc<Metrics>) -> Result<Self> {
        Ok(Self {
            files: Checkpoints::in_data_dir(&config.data_dir),
            keep: config.keep_checkpoints,
            exports: config.exports.clone(),
            publisher: config.export_to.as_deref().map(Publisher::new).transpose()?,
            trainer,
            models,
            metrics,
            last: Mutex::default(),
            error: Mutex::default(),
            exported: Arc::default(),
        })
    }

    pub fn last(&self) -> Option<Written> {
        locked(&self.last).clone()
    }

    /// Why the last attempt failed, until one works.
    pub fn error(&self) -> Option<String> {
        locked(&self.error).clone()
    }

    pub fn note_written(&self, model: &Model) -> Written {
        let version = model.info.version;
        locked(&self.last).insert(Written { version, path: self.files.path(version), time: now() }).clone()
    }

    pub async fn take_every(self: Arc<Self>, interval: Duration, stopping: CancellationToken) {
        while stopping.run_until_cancelled(tokio::time::sleep(interval)).await.is_some() {
            // A failure is logged and counted, and the next turn tries again.
            let _ = self.take().await;
        }
    }

    /// Makes sure that a checkpoint holds the learner's model as it is now.
    pub async fn take(self: &Arc<Self>) -> Result<Written> {
        let mut exported = self.exported.clone().lock_owned().await;
        let (model, state) = self.trainer.snapshot().await?;
        let this = self.clone();
        let write = move || {
            let outcome = this.write(&model, &state, &mut exported);
            let error = outcome.as_ref().err().map(|error| format!("{error:#}"));
            if let Some(error) = &error {
                this.metrics.checkpoint_failures.inc();
                tracing::error!("{error}");
            }
            *locked(&this.error) = error;
            outcome
        };
        tokio::task::spawn_blocking(write).await?
    }

    fn write(&self, model: &Model, state: &State, exported: &mut Option<u64>) -> Result<Written> {
        let is_there = self.last().is_some_and(|last| last.version == model.info.version && last.path.exists());
        if !is_there {
            let _timer = self.metrics.checkpoint_duration.start_timer();
            let path = (self.files.write(model, &state.compress()?, self.keep))
                .with_context(|| format!("cannot write a checkpoint in {}", self.files.folder().display()))?;
            tracing::debug!("wrote {}", path.display());
            self.metrics.checkpoints.inc();
        }
        let written = self.note_written(model);
        let stand_in = self.models.stand_in();
        let exports = self.export(stand_in.as_ref().map_or(model, |stand_in| &stand_in.model), exported);
        let published = self.publisher.as_ref().filter(|_| model.info.rows > 0).map_or(Ok(()), |publisher| {
            let latest = self.files.latest();
            publisher.copy(
                [&written.path, &latest]
                    .into_iter()
                    .cloned()
                    .chain(self.exports.iter().map(|it| self.export_path(*it))),
            )
        });
        exports.with_context(|| format!("the checkpoint is written, but an {} is not", option("export")))?;
        published.with_context(|| format!("the checkpoint is written, but not to {}", option("export_to")))?;
        Ok(written)
    }

    fn export_path(&self, format: Format) -> PathBuf {
        self.files.folder().join(format!("latest.{}", format.extension()))
    }

    /// Writes the served model in each chosen format. One that fails does not hold up the others.
    fn export(&self, model: &Model, exported: &mut Option<u64>) -> Result<()> {
        if *exported == Some(model.info.version) || model.info.rows == 0 {
            return Ok(());
        }
        let write = |format: &Format| {
            let path = self.export_path(*format);
            write_atomically(&RealDisk, &path, &model.export(*format)?)
                .with_context(|| format!("cannot write {}", path.display()))
        };
        self.exports.iter().map(write).fold(Ok(()), Result::and)?;
        *exported = Some(model.info.version);
        Ok(())
    }

    /// Serves `model` in place of the learner's, across restarts too. `None` goes back to the learner's.
    pub async fn pin(self: &Arc<Self>, model: Option<Model>) -> Result<()> {
        let mut exported = self.exported.clone().lock_owned().await;
        let this = self.clone();
        let change = move || {
            let path = this.files.pinned();
            match &model {
                Some(model) => {
                    write_atomically(&RealDisk, &path, &model.to_bytes())?;
                    tracing::info!(version = model.info.version, "pinned a model");
                }
                None => {
                    if path.exists() {
                        RealDisk.remove(&path)?;
                        RealDisk.sync_folder(this.files.folder())?;
                    }
                    tracing::info!("serving the learner's model");
                }
            }
            this.models.set_stand_in(model.map(|model| StandIn { model: Arc::new(model), reason: Reason::Pinned }));
            this.export(&this.models.served(), &mut exported)?;
            let exports = this.exports.iter().map(|format| this.export_path(*format));
            this.publisher.as_ref().map_or(Ok(()), |publisher| publisher.copy(exports))
        };
        tokio::task::spawn_blocking(change).await?
    }
}
