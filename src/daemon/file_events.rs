//! Wakes the watcher as soon as a file is closed or moved into place. It only saves the wait for the
//! next poll, so where events are lost or do not exist nothing else changes.

pub use platform::FileEvents;

#[cfg(target_os = "linux")]
mod platform {
    use std::collections::HashMap;
    use std::ffi::OsStr;
    use std::mem::MaybeUninit;
    use std::os::fd::OwnedFd;
    use std::os::unix::ffi::OsStrExt;
    use std::path::{Path, PathBuf};

    use rustix::fs::inotify::{self, CreateFlags, WatchFlags};
    use tokio::io::unix::AsyncFd;

    /// Watches are a scarce resource that the user's other programs need too.
    const MOST_FOLDERS: usize = 256;

    pub struct FileEvents {
        queue: Option<AsyncFd<OwnedFd>>,
        folders: HashMap<i32, PathBuf>,
    }

    impl FileEvents {
        pub fn new() -> Self {
            let queue = inotify::init(CreateFlags::CLOEXEC | CreateFlags::NONBLOCK).ok();
            // SAFETY: an `OwnedFd` stays open, and the same, for as long as its owner lives.
            let queue = queue.and_then(|queue| unsafe { AsyncFd::register(queue) }.ok());
            Self { queue, folders: HashMap::new() }
        }

        pub fn watch(&mut self, folder: &Path) {
            let queue = self.queue.as_ref().filter(|_| self.folders.len() < MOST_FOLDERS);
            if let Some(Ok(id)) =
                queue.map(|queue| inotify::add_watch(queue, folder, WatchFlags::CLOSE_WRITE | WatchFlags::MOVED_TO))
            {
                self.folders.insert(id, folder.to_owned());
            }
        }

        pub async fn closed_files(&self) -> Vec<PathBuf> {
            let Some(queue) = &self.queue else { return std::future::pending().await };
            let Ok(mut ready) = queue.readable().await else { return std::future::pending().await };
            let (mut buffer, mut paths) = ([MaybeUninit::uninit(); 4096], Vec::new());
            let mut events = inotify::Reader::new(queue, &mut buffer);
            while let Ok(event) = events.next() {
                let found = self.folders.get(&event.wd()).zip(event.file_name()).filter(|_| paths.len() < 100);
                paths.extend(found.map(|(folder, name)| folder.join(OsStr::from_bytes(name.to_bytes()))));
            }
            ready.clear_ready();
            paths
        }
    }
}

#[cfg(not(target_os = "linux"))]
mod platform {
    use std::path::{Path, PathBuf};

    pub struct FileEvents;

    impl FileEvents {
        pub fn new() -> Self {
            Self
        }

        pub fn watch(&mut self, _: &Path) {}

        pub async fn closed_files(&self) -> Vec<PathBuf> {
            std::future::pending().await
        }
    }
}
