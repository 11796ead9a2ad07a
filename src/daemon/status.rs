//! The answer to `GET /v1/status`.

use serde_json::{Value, json};

use super::committer::{Inlet, StoreState};
use super::metrics::age_seconds;
use super::shared::{Shared, locked};
use crate::learner::Report;
use crate::solver::Status;

const LARGEST_WEIGHTS: usize = 14;
const BAD_FILES_SHOWN: usize = 100;

/// Rows that the learner has yet to take from the store, or S5 to admit.
pub fn backlog(store: &StoreState, report: &Report) -> usize {
    store.rows.end.saturating_sub(report.next_row.max(store.rows.start)) as usize + report.window_rows
        - report.working_rows
}

pub fn describe(shared: &Shared) -> Value {
    let (published, served, store) = (shared.published.load(), shared.served(), locked(&shared.store).clone());
    let (info, report, metrics) = (&published.model.info, &published.report, &shared.metrics);
    let source = |inlet: Inlet| {
        let [stored, duplicates] =
            [&metrics.rows_stored, &metrics.rows_duplicate].map(|rows| rows.with_label_values(&[inlet.name()]).get());
        (
            inlet.name().to_owned(),
            json!({ "stored": stored, "rejected": metrics.rejected(inlet), "duplicates": duplicates }),
        )
    };
    let bad_file =
        |(path, error): (&std::path::PathBuf, &String)| json!({ "path": path.to_string_lossy(), "error": error });
    let checkpoint = locked(&shared.checkpointer.last).as_ref().map(|last| json!({ "version": last.version, "path": last.path.to_string_lossy(), "age_seconds": age_seconds(last.time) }));
    json!({
        "status": if backlog(&store, report) > 0 { Status::Running } else { info.status },
        "stored_rows": store.rows.clone().count(),
        "rejected_rows": Inlet::ALL.iter().map(|&inlet| metrics.rejected(inlet)).sum::<u64>(),
        "window_rows": report.window_rows,
        "working_rows": report.working_rows,
        "backlog_rows": backlog(&store, report),
        "certified_rows": info.certified_rows,
        "objective": info.objective,
        "lower_bound": info.lower_bound,
        "gap": info.gap,
        "model_version": served.info.version,
        "model_age_seconds": age_seconds(served.info.created),
        "stand_in": shared.stand_in.load().as_ref().map(|stand_in| stand_in.reason),
        "task": info.task,
        "classes": info.classes,
        "features": published.model.features.len(),
        "l2": info.l2,
        "iterations": info.iterations,
        "fev": info.fev,
        "enlargements": report.last.enlargements,
        "validation": info.validation,
        "candidates": report.candidates,
        "largest_weights": served.largest_weights(LARGEST_WEIGHTS),
        "sources": Inlet::ALL.into_iter().map(source).collect::<serde_json::Map<_, _>>(),
        "bad_files": locked(&shared.bad_files).iter().take(BAD_FILES_SHOWN).map(bad_file).collect::<Value>(),
        "recent_rejections": shared.rejections.recent(),
        "store": { "bytes": store.bytes, "segments": store.segments, "dropped_rows": store.rows.start, "error": store.error.map(|error| error.to_string()) },
        "checkpoint": checkpoint,
        "checkpoint_error": *locked(&shared.checkpointer.error),
        "options": info.options,
        "uptime_seconds": shared.started.elapsed().as_secs(),
        "version": env!("CARGO_PKG_VERSION"),
    })
}
