//! Reads the data folder: the store, the labels in it, and the model to serve first.

use std::sync::Arc;

use anyhow::{Context, Result, ensure};

use super::config::Config;
use super::ingest::admission::admit_stored_labels;
use super::model::models::{Reason, StandIn};
use super::model::trainer::Start;
use crate::learner::{Footprint, Forgetting, LabelValidator, Memory, Options};
use crate::model::{Checkpoints, Model, Task};
use crate::rows::Run;
use crate::spelling::option;
use crate::store::{Commit, RealDisk, Store};

pub struct Opened {
    pub store: Store,
    pub validator: LabelValidator,
    pub memory: Memory,
    pub start: Start,
    pub stand_in: Option<StandIn>,
}

pub fn open(config: &Config) -> Result<Opened> {
    let initial = config.initial_model.as_ref().map(Model::load).transpose().context(option("initial_model"))?;
    let (store, runs) = Store::open(Arc::new(RealDisk), &config.data_dir, config.store)?;
    let checkpoints = Checkpoints::in_data_dir(&config.data_dir);
    let (checkpoint, state) = checkpoints.newest_sound()?.map(|file| (Arc::new(file.model), file.state)).unzip();

    let mut options = config.learner.clone();
    // A task that was never stated stays what it was.
    let was_multiclass =
        checkpoint.as_deref().or(initial.as_ref()).is_some_and(|model| model.task() == Task::Multiclass);
    if was_multiclass && options.positive.is_empty() && !options.loss.is_regression() {
        options.task.get_or_insert(Task::Multiclass);
    }
    let mut validator = LabelValidator::new(&options);
    admit_stored_labels(&mut validator, runs.iter(), &store, &options)?;
    // Only a warning, since the missing labels may yet come.
    if let Some(doubt) = validator.check_classes(&options).err().filter(|_| store.row_count() > 0) {
        tracing::warn!("{doubt}");
    }
    let memory = count_memory(&store, &runs, &validator, &options)?;
    tracing::info!(rows = store.row_count(), features = store.vocabulary().features.count(), "opened the store");

    let stand_ins = [
        (pinned_model(&checkpoints)?.map(Arc::new), Reason::Pinned),
        (initial.filter(|model| model.info.rows as u64 > store.row_count()).map(Arc::new), Reason::Initial),
        (checkpoint.clone(), Reason::Restarting),
    ];
    let stand_in = stand_ins.into_iter().find_map(|(model, reason)| Some(StandIn { model: model?, reason }));

    let mut stored = Commit::of(runs);
    store.vocabulary().encode_from(Default::default(), &mut stored.vocabulary);
    let start = Start {
        task: validator.settle_task(),
        options,
        store: store.log.segments.salt(),
        forgetting: Forgetting::new(store.state.gaps.clone(), store.rows().start, store.state.forgotten_rows()),
        stored,
        state,
        // Versions never repeat a checkpoint's, even a damaged one's.
        version: checkpoints.versions()?.first().copied().unwrap_or(0),
        checkpoint,
        gauge: memory.gauge.clone(),
    };
    Ok(Opened { store, validator, memory, start, stand_in })
}

/// Refuses a store that is over the memory limit, before the learner allocates anything for it.
fn count_memory(store: &Store, runs: &[Run], validator: &LabelValidator, options: &Options) -> Result<Memory> {
    let mut memory = Memory::new(options);
    let rows = Footprint { rows: store.row_count(), ids: store.state.id_count(), ..Footprint::default() };
    memory.held = rows.with_model(validator.heads(), store.vocabulary());
    if let Some(excess) = memory.excess() {
        // A limit that nobody asked for does not stop a store that can still be served.
        ensure!(options.max_memory.is_none() && memory.fits_the_machine(), excess);
        options.table.warnings.add("memory", "", format_args!("{excess}; until then new rows are refused"));
    }
    // Counted last, as the committer does, so that a store which was filled under a limit opens under it.
    memory.held.other_bytes += size_of_val(runs) as u64;
    Ok(memory)
}

/// The model that an earlier run left pinned.
fn pinned_model(checkpoints: &Checkpoints) -> Result<Option<Model>> {
    let path = checkpoints.pinned();
    path.exists().then(|| Model::load(path)).transpose().context("remove the pinned model's file to start without it")
}
