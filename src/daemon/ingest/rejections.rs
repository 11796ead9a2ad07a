//! Rejected rows: counted, the last few in memory, and the rest in `rejected.jsonl`.

use std::collections::VecDeque;
use std::fs::OpenOptions;
use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use serde::Serialize;

use super::inlet::Inlet;
use crate::daemon::observe::metrics::Metrics;
use crate::daemon::sync::locked;
use crate::rows::{Millis, Rejection, now};
use crate::source::offset_of;

/// A full file replaces `rejected.1.jsonl`, so the two never hold more than twice this.
const FILE_BYTES: u64 = 8 << 20;
/// Small enough that one write never takes a file far past its limit.
const ENTRIES_PER_WRITE: usize = 128;
const RECENT: usize = 20;

#[derive(Clone, Debug, Serialize)]
pub struct Entry {
    time: Millis,
    source: &'static str,
    from: String,
    place: u64,
    cause: &'static str,
    error: String,
    row: String,
}

pub struct Rejections {
    path: PathBuf,
    recent: Mutex<VecDeque<Entry>>,
    writing: Mutex<()>,
    metrics: Arc<Metrics>,
}

impl Rejections {
    pub fn new(data_dir: &Path, metrics: Arc<Metrics>) -> Self {
        Self { path: data_dir.join("rejected.jsonl"), recent: Mutex::default(), writing: Mutex::default(), metrics }
    }

    /// Newest first.
    pub fn recent(&self) -> Vec<Entry> {
        locked(&self.recent).iter().cloned().collect()
    }

    pub fn record(&self, inlet: Inlet, from: &str, rejections: &[Rejection]) {
        let entry = |Rejection { place, fault, text }: &Rejection| Entry {
            time: now(),
            source: inlet.name(),
            from: from.to_owned(),
            place: if inlet == Inlet::Kafka { offset_of(*place) } else { *place },
            cause: fault.cause.name(),
            error: fault.message.clone(),
            row: text.clone(),
        };
        for some in rejections.chunks(ENTRIES_PER_WRITE) {
            let mut lines = Vec::new();
            for rejection in some {
                self.metrics.rows_rejected.with_label_values(&[inlet.name(), rejection.fault.cause.name()]).inc();
                serde_json::to_writer(&mut lines, &entry(rejection)).expect("an entry is plain data");
                lines.push(b'\n');
            }
            // The file is an aid. With the disk full, the counts and the replies still say what happened.
            let _ = self.append(&lines);
        }
        let mut recent = locked(&self.recent);
        for rejection in &rejections[rejections.len().saturating_sub(RECENT)..] {
            recent.push_front(entry(rejection));
        }
        recent.truncate(RECENT);
    }

    fn append(&self, lines: &[u8]) -> std::io::Result<()> {
        let _turn = locked(&self.writing);
        if self.path.metadata().is_ok_and(|file| file.len() + lines.len() as u64 > FILE_BYTES) {
            std::fs::rename(&self.path, self.path.with_extension("1.jsonl"))?;
        }
        OpenOptions::new().append(true).create(true).mode(0o600).open(&self.path)?.write_all(lines)
    }
}
