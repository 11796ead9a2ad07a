//! The answers to `GET /v1/status` and `GET /v1/history`.

use serde_json::{Value, json};

use super::parts::{Monitor, age_seconds, backlog};
use crate::daemon::ingest::inlet::Inlet;
use crate::daemon::sync::locked;
use crate::solver::Status;

const LARGEST_WEIGHTS: usize = 14;
const BAD_FILES_SHOWN: usize = 100;

impl Monitor {
    pub fn history(&self) -> Value {
        locked(&self.history).describe()
    }

    pub fn status(&self) -> Value {
        let published = self.models.published();
        let served = self.models.served();
        let store = self.store.figures();
        let info = &published.model.info;
        let report = &published.report;
        let metrics = &self.metrics;
        let source = |inlet: Inlet| {
            let [stored, duplicates] = [&metrics.rows_stored, &metrics.rows_duplicate]
                .map(|rows| rows.with_label_values(&[inlet.name()]).get());
            (
                inlet.name().to_owned(),
                json!({ "stored": stored, "rejected": metrics.rejected(inlet), "duplicates": duplicates }),
            )
        };
        let bad_file =
            |(path, error): (&std::path::PathBuf, &String)| json!({ "path": path.to_string_lossy(), "error": error });
        let checkpoint = self.checkpointer.last().map(|last| {
            let age = age_seconds(last.time);
            json!({ "version": last.version, "path": last.path.to_string_lossy(), "age_seconds": age })
        });
        let store_figures = json!({
            "bytes": store.bytes,
            "segments": store.segments,
            "dropped_rows": store.rows.start - store.dropped_gaps,
            "error": store.error.as_ref().map(ToString::to_string),
        });
        let joins = &metrics.joins;
        let delays = joins.label_delay.get_sample_count();
        let labels = json!({
            "joined_rows": delays,
            "expired_rows": joins.expired_rows.get(),
            "corrected": joins.corrected_labels.get(),
            "waiting": store.waiting_labels,
            "unmatched": joins.unmatched_labels.get(),
            "mean_delay_seconds": (delays > 0).then(|| joins.label_delay.get_sample_sum() / delays as f64),
        });
        json!({
            "status": if backlog(&store, report) > 0 || info.forgotten_rows < store.forgotten_rows { Status::Running } else { info.status },
            "stored_rows": store.row_count(),
            "rejected_rows": Inlet::ALL.iter().map(|&inlet| metrics.rejected(inlet)).sum::<u64>(),
            "held_rows": store.held_rows,
            "forgotten_rows": store.forgotten_rows,
            "forgetting": served.info.forgotten_rows < store.forgotten_rows,
            "labels": labels,
            "window_rows": report.window_rows,
            "working_rows": report.working_rows,
            "backlog_rows": backlog(&store, report),
            "certified_rows": info.certified_rows,
            "objective": info.objective,
            "lower_bound": info.lower_bound,
            "gap": info.gap,
            "gap_candidate": info.gap_candidate,
            "no_bound_reason": info.no_bound_reason,
            "model_version": served.info.version,
            "model_age_seconds": age_seconds(served.info.created),
            "stand_in": self.models.stand_in().map(|stand_in| stand_in.reason),
            "task": info.task,
            "classes": info.classes,
            "features": published.model.features.count(),
            "l2": info.l2,
            "iterations": info.iterations,
            "fev": info.fev,
            "enlargements": report.last.enlargements,
            "validation": info.validation,
            "candidates": report.candidates,
            "largest_weights": served.largest_weights(LARGEST_WEIGHTS),
            "sources": Inlet::ALL.into_iter().map(source).collect::<serde_json::Map<_, _>>(),
            "bad_files": self.bad_files.lock().iter().take(BAD_FILES_SHOWN).map(bad_file).collect::<Value>(),
            "warnings": self.warnings.messages(),
            "recent_rejections": self.rejections.recent(),
            "store": store_figures,
            "checkpoint": checkpoint,
            "checkpoint_error": self.checkpointer.error(),
            "options": info.options,
            "uptime_seconds": self.started.elapsed().as_secs(),
            "version": env!("CARGO_PKG_VERSION"),
        })
    }
}
