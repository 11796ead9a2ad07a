//! `ansps store compact`, and the files that it leaves to the user.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use indicatif::HumanBytes;

use super::output::{grouped, say};
use crate::model::{Checkpoints, Model};
use crate::store::{Disk, Lock, RealDisk, StoreError, compact};

pub fn run(data_dir: &Path) -> Result<()> {
    ensure!(data_dir.join("store").is_dir(), StoreError::Missing(data_dir.to_owned()));
    let _lock = Lock::take(data_dir)?;
    let compacted = compact(Arc::new(RealDisk), data_dir).context("the store is whole, but not yet all compacted")?;
    if compacted.segments == 0 {
        say!("the store holds no bytes of forgotten rows")?;
    } else {
        let [before, after] = [compacted.bytes_before, compacted.bytes_after].map(HumanBytes);
        say!("rewrote {} segments; the store went from {before} to {after}", grouped(compacted.segments))?;
    }
    if compacted.forgotten_rows == 0 {
        return Ok(());
    }
    let stale = stale_files(data_dir, compacted.forgotten_rows);
    if !stale.is_empty() {
        say!("these may still reflect forgotten rows, and the daemon runs without them:")?;
        stale.iter().try_for_each(|path| say!("  {}", path.display()))?;
    }
    say!("backups, the daemon's log, the rows' own files and copies of older models were not looked at")
}

/// Models that are older than the last forgetting and their exports, logs of rejections, and stores that were repaired.
fn stale_files(data_dir: &Path, forgotten_rows: u64) -> Vec<PathBuf> {
    let checkpoints = Checkpoints::in_data_dir(data_dir);
    let is_stale = |path: &Path| !Model::load(path).is_ok_and(|model| model.info.forgotten_rows >= forgotten_rows);
    let exported = if checkpoints.pinned().exists() { checkpoints.pinned() } else { checkpoints.latest() };
    let are_exports_stale = is_stale(&exported);
    let mut stale = RealDisk.list(checkpoints.folder()).unwrap_or_default();
    stale.retain(
        |path| if path.extension().is_some_and(|it| it == "ansps") { is_stale(path) } else { are_exports_stale },
    );
    let holds_rows = |path: &PathBuf| {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        name.starts_with("rejected.") || name.starts_with("store.")
    };
    stale.extend(RealDisk.list(data_dir).unwrap_or_default().into_iter().filter(holds_rows));
    stale.sort();
    stale
}
