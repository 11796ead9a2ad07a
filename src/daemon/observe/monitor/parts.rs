//! The parts that are watched.

use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use crate::daemon::ingest::rejections::Rejections;
use crate::daemon::ingest::store_view::{StoreFigures, StoreView};
use crate::daemon::model::checkpointer::Checkpointer;
use crate::daemon::model::models::Models;
use crate::daemon::observe::history::History;
use crate::daemon::observe::metrics::Metrics;
use crate::learner::Report;
use crate::rows::{Millis, now};
use crate::source::BadInputs;
use crate::warnings::Warnings;

/// It only reads.
pub struct Monitor {
    pub started: Instant,
    pub data_dir: PathBuf,
    pub tolerance: f64,
    pub models: Arc<Models>,
    pub store: Arc<StoreView>,
    pub history: Arc<Mutex<History>>,
    pub checkpointer: Arc<Checkpointer>,
    pub rejections: Arc<Rejections>,
    pub bad_files: BadInputs,
    pub warnings: Warnings,
    pub metrics: Arc<Metrics>,
}

/// Rows that the learner has yet to take from the store, or S5 to admit.
pub fn backlog(store: &StoreFigures, report: &Report) -> usize {
    let untaken =
        store.rows.end.saturating_sub((report.next_row + report.left_out.gaps).max(store.rows.start)) as usize;
    untaken + report.window_rows - report.working_rows
}

pub fn age_seconds(time: Millis) -> f64 {
    now().saturating_sub(time).max(0) as f64 / 1e3
}
