//! Checkpoints on a timer, on request and at shutdown; the exports that go with them; and pinning.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use anyhow::{Context, Result};
use serde::Serialize;
use tokio::sync::oneshot;

use super::shared::{Reason, Shared, StandIn, locked};
use super::trainer::Message;
use crate::model::{Checkpoints, Model, ModelFile};
use crate::rows::{Millis, now};
use crate::store::{Disk, RealDisk, write_atomically};

#[derive(Clone, Debug, Serialize)]
pub struct Written {
    pub version: u64,
    pub path: PathBuf,
    /// When the checkpoint was last known to hold the learner's model.
    pub time: Millis,
}

pub struct Checkpointer {
    pub files: Checkpoints,
    pub last: Mutex<Option<Written>>,
    /// Why the last attempt failed, until one works.
    pub error: Mutex<Option<String>>,
    /// Held while the folder is written to. It holds the version that was last exported.
    turn: Arc<tokio::sync::Mutex<Option<u64>>>,
}

impl Checkpointer {
    pub fn new(data_dir: &Path) -> Self {
        Self {
            files: Checkpoints::in_data_dir(data_dir),
            last: Mutex::default(),
            error: Mutex::default(),
            turn: Arc::default(),
        }
    }

    pub fn note_written(&self, model: &Model) -> Written {
        let version = model.info.version;
        locked(&self.last).insert(Written { version, path: self.files.path(version), time: now() }).clone()
    }

    fn pin_path(&self) -> PathBuf {
        self.files.folder().join("pinned.ansps")
    }

    /// The model that an earlier run left pinned.
    pub fn pinned(&self) -> Result<Option<Model>> {
        let file = self.pin_path().exists().then(|| ModelFile::read(&self.pin_path())).transpose();
        Ok(file.context("remove the pinned model's file to start without it")?.map(|file| file.model))
    }
}

pub async fn on_timer(shared: Arc<Shared>) {
    while shared.stopping.run_until_cancelled(tokio::time::sleep(shared.config.checkpoint_interval)).await.is_some() {
        // A failure is logged and counted, and the next turn tries again.
        let _ = take(&shared).await;
    }
}

/// Makes sure that a checkpoint holds the learner's model as it is now.
pub async fn take(shared: &Arc<Shared>) -> Result<Written> {
    let mut exported = shared.checkpointer.turn.clone().lock_owned().await;
    let (reply, snapshot) = oneshot::channel();
    let _ = shared.to_trainer.send(Message::Snapshot(reply));
    let (model, state) = snapshot.await.context("the trainer has stopped")?;
    let shared = shared.clone();
    let write = move || {
        let Checkpointer { files, last, error, .. } = &shared.checkpointer;
        let mut attempt = || {
            if locked(last).as_ref().is_none_or(|last| last.version != model.info.version)
                || !files.path(model.info.version).exists()
            {
                let _timer = shared.metrics.checkpoint_duration.start_timer();
                let path = files.write(&model, &state.compress()?, shared.config.keep_checkpoints);
                let path =
                    path.with_context(|| format!("cannot write a checkpoint in {}", files.folder().display()))?;
                tracing::debug!("wrote {}", path.display());
                shared.metrics.checkpoints.inc();
            }
            let written = shared.checkpointer.note_written(&model);
            export(&shared, shared.stand_in.load().as_ref().map_or(&model, |stand_in| &stand_in.model), &mut exported)
                .context("the checkpoint is written, but an --export is not")?;
            anyhow::Ok(written)
        };
        let outcome = attempt();
        *locked(error) = outcome.as_ref().err().map(|error| format!("{error:#}"));
        outcome.inspect_err(|error| {
            shared.metrics.checkpoint_failures.inc();
            tracing::error!("{error:#}");
        })
    };
    tokio::task::spawn_blocking(write).await?
}

/// Writes the served model in each chosen format. One that fails does not hold up the others.
fn export(shared: &Shared, model: &Model, exported: &mut Option<u64>) -> Result<()> {
    if *exported == Some(model.info.version) || model.info.rows == 0 {
        return Ok(());
    }
    let write = |format: &crate::model::export::Format| {
        let path = shared.checkpointer.files.folder().join(format!("latest.{}", format.extension()));
        write_atomically(&RealDisk, &path, &format.encode(model)?)
            .with_context(|| format!("cannot write {}", path.display()))
    };
    shared.config.exports.iter().map(write).fold(Ok(()), Result::and)?;
    *exported = Some(model.info.version);
    Ok(())
}

/// Serves `model` in place of the learner's, across restarts too. `None` goes back to the learner's.
pub async fn pin(shared: &Arc<Shared>, model: Option<Model>) -> Result<()> {
    let (mut exported, shared) = (shared.checkpointer.turn.clone().lock_owned().await, shared.clone());
    let change = move || {
        let path = shared.checkpointer.pin_path();
        match &model {
            Some(model) => write_atomically(&RealDisk, &path, &model.encode(&[]))?,
            None if path.exists() => {
                RealDisk.remove(&path).and_then(|()| RealDisk.sync_folder(shared.checkpointer.files.folder()))?
            }
            None => {}
        }
        tracing::info!(
            version = model.as_ref().map(|model| model.info.version),
            "{}",
            if model.is_some() { "pinned a model" } else { "serving the learner's model" }
        );
        shared.stand_in.store(model.map(|model| Arc::new(StandIn { model: Arc::new(model), reason: Reason::Pinned })));
        export(&shared, &shared.served(), &mut exported)
    };
    tokio::task::spawn_blocking(change).await?
}
