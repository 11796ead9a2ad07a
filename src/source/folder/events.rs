//! Tells of a file as soon as it is closed or moved into place. That only saves the wait for the next poll,
//! so where events are lost or do not exist nothing else changes.

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{Receiver, RecvTimeoutError, sync_channel};
use std::time::Duration;

use notify::event::{AccessKind, AccessMode, ModifyKind, RenameMode};
use notify::{Event, EventKind, RecommendedWatcher, RecursiveMode, Watcher};

/// Watches are a scarce resource that the user's other programs need too.
const MOST_FOLDERS: usize = 256;
/// Files beyond this many between two polls wait for a later one.
const MOST_FILES: usize = 100;

pub struct FileEvents {
    watcher: Option<RecommendedWatcher>,
    folders: HashSet<PathBuf>,
    finished: Receiver<PathBuf>,
}

fn is_finished(event: &Event) -> bool {
    matches!(
        event.kind,
        EventKind::Access(AccessKind::Close(AccessMode::Write)) | EventKind::Modify(ModifyKind::Name(RenameMode::To))
    )
}

impl FileEvents {
    pub fn new() -> Self {
        let (sender, finished) = sync_channel(MOST_FILES);
        let watcher = notify::recommended_watcher(move |event: notify::Result<Event>| {
            for path in event.into_iter().filter(is_finished).flat_map(|event| event.paths) {
                let _ = sender.try_send(path);
            }
        });
        Self { watcher: watcher.ok(), folders: HashSet::new(), finished }
    }

    /// A folder may be given again, since it may have been made anew.
    pub fn watch(&mut self, folder: &Path) {
        let has_room = self.folders.len() < MOST_FOLDERS || self.folders.contains(folder);
        if let Some(watcher) = self.watcher.as_mut().filter(|_| has_room)
            && watcher.watch(folder, RecursiveMode::NonRecursive).is_ok()
        {
            self.folders.insert(folder.to_owned());
        }
    }

    /// The absolute paths of the files that have been finished, waiting up to `limit` for the first.
    pub fn wait(&self, limit: Duration) -> Vec<PathBuf> {
        let first = self.finished.recv_timeout(limit);
        if first == Err(RecvTimeoutError::Disconnected) {
            std::thread::sleep(limit);
        }
        first.into_iter().chain(self.finished.try_iter().take(MOST_FILES)).collect()
    }
}

#[cfg(all(test, target_os = "linux"))]
#[test]
fn a_file_is_told_of_once_it_is_closed_or_moved_into_place() {
    let folder = tempfile::tempdir().unwrap();
    let mut events = FileEvents::new();
    events.watch(folder.path());
    let [written, moved] = ["written", "moved"].map(|name| folder.path().join(name));
    std::fs::write(&written, "rows").unwrap();
    assert_eq!(events.wait(Duration::from_secs(60)), [written.as_path()]);
    std::fs::rename(&written, &moved).unwrap();
    assert_eq!(events.wait(Duration::from_secs(60)), [moved]);
}
