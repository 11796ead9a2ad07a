//! Where a store's files lie in a data folder.

use std::path::{Path, PathBuf};

pub fn lock_file(data_dir: &Path) -> PathBuf {
    data_dir.join("lock")
}

pub fn segments_folder(data_dir: &Path) -> PathBuf {
    data_dir.join("store")
}

/// Where a repair builds the new store.
pub fn repairing_folder(data_dir: &Path) -> PathBuf {
    data_dir.join("store.repairing")
}

/// Where a repair sets the old store aside.
pub fn damaged_folder(data_dir: &Path, number: u32) -> PathBuf {
    data_dir.join(format!("store.damaged-{number}"))
}

pub fn base_file(folder: &Path) -> PathBuf {
    folder.join("base")
}

/// Room for the next base.
pub fn spare_base_file(folder: &Path) -> PathBuf {
    folder.join(".base.spare")
}

/// Room for the next segment's header.
pub fn spare_segment_file(folder: &Path) -> PathBuf {
    folder.join(".segment.spare")
}

pub fn segment_file(folder: &Path, first_sequence: u64) -> PathBuf {
    folder.join(format!("{first_sequence:020}.segment"))
}

/// The first sequence number in a segment's name. `None` for any other file.
pub fn segment_number(path: &Path) -> Option<u64> {
    path.file_name()?.to_str()?.strip_suffix(".segment")?.parse().ok()
}

/// One file of a draft. It is hidden, so that a backup leaves it out.
pub fn draft_file(folder: &Path, draft: u64, part: u64) -> PathBuf {
    folder.join(format!(".{draft}-{part}.draft"))
}

/// Where compaction writes a segment's replacement.
pub fn compacted_file(folder: &Path) -> PathBuf {
    folder.join(".segment.compacted")
}

pub fn is_draft(path: &Path) -> bool {
    path.extension().is_some_and(|ending| ending == "draft")
}
