//! Reads the data folder: the store, the labels in it, and the model to serve first.

use std::sync::Arc;

use anyhow::{Context, Result};
use foldhash::HashSet;

use super::shared::{Reason, Shared, StandIn};
use super::trainer::Start;
use crate::learner::Gate;
use crate::model::ModelFile;
use crate::rows::Run;
use crate::store::{Commit, RealDisk, Store};

pub struct Opened {
    pub store: Store,
    pub gate: Gate,
    pub start: Start,
}

pub fn open(shared: &Shared) -> Result<Opened> {
    let config = &shared.config;
    let initial = config.initial_model.as_deref().map(ModelFile::read).transpose().context("--initial-model")?;
    let (store, runs) = Store::open(Arc::new(RealDisk), &config.data_dir, config.store)?;
    super::committer::publish_state(shared, &store, None);
    let checkpoint = shared.checkpointer.files.newest_sound()?;
    let mut options = config.learner.clone();
    // A task that was never stated stays what it was.
    let earlier = checkpoint.as_ref().or(initial.as_ref()).map(|file| file.model.info.task);
    if options.positive.is_empty() && !options.loss.is_regression() {
        options.task = options.task.or(earlier.filter(|&task| task == crate::model::Task::Multiclass));
    }
    let mut gate = Gate::new(&options);
    admit_stored_labels(&mut gate, &runs, &store, !options.classes.is_empty(), options.loss.is_regression())?;
    // Only a warning, since the missing labels may yet come.
    if let Some(doubt) = gate.check_classes(&options).err().filter(|_| !store.rows().is_empty()) {
        tracing::warn!("{doubt}");
    }
    tracing::info!(rows = store.rows().count(), features = store.vocabulary().features.len(), "opened the store");

    let mut stored = Commit { runs, vocabulary: Vec::new() };
    store.vocabulary().encode_from([0, 0], &mut stored.vocabulary);
    let (model, state) = checkpoint.map(|file| (Arc::new(file.model), file.state)).unzip();
    // Versions never repeat a checkpoint's, even a damaged one's.
    let version = shared.checkpointer.files.versions()?.first().copied().unwrap_or(0);
    let start = Start {
        task: gate.settle_task(),
        options,
        store: store.id(),
        first_row: store.rows().start,
        stored,
        state,
        version,
        checkpoint: model.clone(),
    };

    let initial = initial.map(|file| Arc::new(file.model)).filter(|model| model.info.rows > store.rows().count());
    let stand_ins = [
        (shared.checkpointer.pinned()?.map(Arc::new), Reason::Pinned),
        (initial, Reason::Initial),
        (model, Reason::Restarting),
    ];
    shared
        .stand_in
        .store(stand_ins.into_iter().find_map(|(model, reason)| Some(Arc::new(StandIn { model: model?, reason }))));
    Ok(Opened { store, gate, start })
}

fn admit_stored_labels(gate: &mut Gate, runs: &[Run], store: &Store, pinned: bool, regression: bool) -> Result<()> {
    let (mut seen, mut last) = (HashSet::default(), None);
    for (_, row) in runs.iter().flat_map(Run::iter) {
        let label = row.label();
        if last.replace(label) == Some(label) || (regression && label.number().is_some()) || !seen.insert(label) {
            continue;
        }
        match gate.admit_stored(label.decode(&store.vocabulary().labels)) {
            Err(fault) if pinned && seen.len() < 10 => {
                tracing::warn!("{fault}, so its stored rows are left out of training")
            }
            Err(_) if pinned => {}
            other => other.context("the store's labels do not fit these options")?,
        }
    }
    Ok(())
}
