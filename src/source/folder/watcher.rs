//! Which files of the watched folders to try, and when.

use std::collections::{HashMap, HashSet};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::events::FileEvents;
use super::taker::{Bookmark, Watch};
use crate::source::contract::{Sink, Source};
use crate::source::failure::Failure;
use crate::source::storage::{Entry, Opened, Stamp, Storage, is_url, open_ahead, storage_of};

const POLL: Duration = Duration::from_millis(200);
/// Each listing of a bucket is paid for.
const REMOTE_POLL: Duration = Duration::from_secs(2);
/// A new file is taken once it looks the same twice, so the second look comes sooner.
const SECOND_LOOK: Duration = Duration::from_millis(50);
/// A large folder is polled less often, so that listing it takes at most one part in this many of a core.
const POLL_DUTY: u32 = 200;
const LONGEST_POLL: Duration = Duration::from_secs(60);
/// Events must not keep a folder listed without a break. One that takes longer than this to list
/// gets at most one part in `BUSY_DUTY` of a core. A bucket is listed for at most that part of the time.
const QUICK_LISTING: Duration = Duration::from_millis(10);
const BUSY_DUTY: u32 = 10;
/// A file that is not whole is reported once it has stood unchanged this long.
const WRITER_PATIENCE: Duration = Duration::from_secs(3);
/// A file that could not be opened or stored is tried again after this long.
const RETRY: Duration = Duration::from_secs(2);
const LONGEST_RETRY: Duration = Duration::from_secs(600);
/// The kind of warning about a file of which a part waits.
const WAITING: &str = "waiting";

struct Seen {
    /// `None` for a table.
    stamp: Option<Stamp>,
    /// When it last changed, or a table was last read with no failure.
    since: Instant,
    /// `None` when there is nothing more to do unless the file changes.
    next_try: Option<Instant>,
    bookmark: Bookmark,
}

pub struct Folders {
    roots: Vec<PathBuf>,
    storage: Arc<dyn Storage>,
    watch: Watch,
    seen: HashMap<PathBuf, Seen>,
    /// What the last listing could not list.
    unlisted: HashSet<PathBuf>,
    events: Option<FileEvents>,
    /// The absolute paths of files whose writers have finished them since the last poll.
    finished: Vec<PathBuf>,
    next_poll: Instant,
    heeds_events_from: Instant,
}

impl Source for Folders {
    fn wait(&mut self, limit: Duration) -> bool {
        let until = |time: Instant| time.saturating_duration_since(Instant::now()).min(limit);
        match &self.events {
            Some(events) if Instant::now() >= self.heeds_events_from => {
                self.finished = events.wait(until(self.next_poll))
            }
            Some(_) => {
                std::thread::sleep(until(self.heeds_events_from));
                return false;
            }
            None => std::thread::sleep(until(self.next_poll)),
        }
        !self.finished.is_empty() || Instant::now() >= self.next_poll
    }

    fn fetch(&mut self, sink: &dyn Sink) {
        let started = Instant::now();
        let due = self.list();
        let listing_time = started.elapsed();
        self.watch_folders_changed_since(started);
        self.try_all(due, started, sink);

        let has_new = self.seen.values().any(|seen| seen.next_try == Some(seen.since));
        let pause = match has_new {
            _ if self.storage.is_remote() => (BUSY_DUTY * listing_time).clamp(REMOTE_POLL, LONGEST_POLL),
            true => SECOND_LOOK,
            false => (POLL_DUTY * listing_time).clamp(POLL, LONGEST_POLL),
        };
        let least_pause = if listing_time > QUICK_LISTING { BUSY_DUTY * listing_time } else { Duration::ZERO };
        self.next_poll = Instant::now() + pause;
        self.heeds_events_from = Instant::now() + least_pause.min(pause);
    }
}

impl Folders {
    /// One for all the local folders and one for each URL, so that an outage holds up nothing else.
    pub fn all(roots: &[PathBuf], watch: &Watch) -> io::Result<Vec<Self>> {
        let (urls, folders): (Vec<_>, Vec<_>) = roots.iter().cloned().partition(|root| is_url(root));
        let groups = urls.into_iter().map(|url| vec![url]).chain([folders]);
        groups.filter(|roots| !roots.is_empty()).map(|roots| Self::new(roots, watch.clone())).collect()
    }

    fn new(roots: Vec<PathBuf>, watch: Watch) -> io::Result<Self> {
        let storage = storage_of(&roots[0], Some(&watch.metrics))?;
        Ok(Self {
            events: (!storage.is_remote()).then(FileEvents::new),
            roots,
            storage,
            watch,
            seen: HashMap::new(),
            unlisted: HashSet::new(),
            finished: Vec::new(),
            next_poll: Instant::now(),
            heeds_events_from: Instant::now(),
        })
    }

    fn entries(&self, root: &Path) -> Vec<Entry> {
        // A table's log says what is new, so its files need no listing.
        let is_table = self.seen.get(root).is_some_and(|seen| seen.stamp.is_none());
        if is_table && !self.watch.bad_files.lock().contains_key(root) {
            return vec![Entry::Delta(root.to_owned())];
        }
        self.storage.walk(root)
    }

    /// What is due to be tried, in order: tables, objects, text, files that looked the same at the last poll, and
    /// those that their writers have just finished.
    fn list(&mut self) -> Vec<PathBuf> {
        let now = Instant::now();
        let entries: Vec<Entry> = self.roots.iter().flat_map(|root| self.entries(root)).collect();
        let mut earlier = std::mem::take(&mut self.seen);
        let was_unlisted = std::mem::take(&mut self.unlisted);
        let mut due = Vec::new();
        for entry in entries {
            let (path, stamp) = match entry {
                Entry::File(path, stamp) => (path, Some(stamp)),
                Entry::Delta(path) => (path, None),
                Entry::Bad(path, error) => {
                    if error.kind() != ErrorKind::NotFound || self.roots.contains(&path) {
                        self.watch.report(&path, error);
                        self.unlisted.insert(path);
                    }
                    continue;
                }
            };
            if self.seen.contains_key(&path) {
                continue;
            }
            let seen = match earlier.remove(&path) {
                Some(seen) if seen.stamp == stamp => seen,
                changed => {
                    let bookmark = changed.map(|seen| seen.bookmark).unwrap_or_default();
                    Seen { stamp, since: now, next_try: Some(now), bookmark }
                }
            };
            let may_be_ready = stamp.is_none() || self.watch.has_text() || self.is_settled(&path, &seen, now);
            if may_be_ready && seen.next_try.is_some_and(|time| time <= now) {
                due.push(path.clone());
            }
            self.seen.insert(path, seen);
        }
        // An outage changes nothing in a bucket.
        if self.storage.is_remote() && self.unlisted.contains(&self.roots[0]) {
            self.seen.extend(earlier.drain());
        }
        for path in earlier.keys().chain(&was_unlisted).filter(|path| !self.unlisted.contains(*path)) {
            self.clear(path);
        }
        due
    }

    /// Whether a file's writer seems to be done with it, at the listing that began at `listed`.
    fn is_settled(&self, path: &Path, seen: &Seen, listed: Instant) -> bool {
        self.storage.is_remote()
            || seen.since < listed
            || std::path::absolute(path).is_ok_and(|path| self.finished.contains(&path))
    }

    fn watch_folders_changed_since(&mut self, time: Instant) {
        let Some(events) = &mut self.events else { return };
        let changed = self.seen.iter().filter(|(_, seen)| seen.since >= time).filter_map(|(path, _)| path.parent());
        let roots = self.roots.iter().map(PathBuf::as_path);
        for folder in roots.chain(changed.collect::<HashSet<_>>()) {
            events.watch(folder);
        }
    }

    fn try_all(&mut self, due: Vec<PathBuf>, listed: Instant, sink: &dyn Sink) {
        let mut files = Vec::new();
        for path in due {
            let Some(seen) = self.seen.get_mut(&path) else { continue };
            match seen.stamp.map(|stamp| Watch::knows(&path, stamp, self.storage.is_remote(), sink)) {
                Some(Ok(false)) => files.push(path),
                Some(known) => self.settle(&path, known.map(|_| None).map_err(Failure::from)),
                None => {
                    let outcome = self.watch.take_table(&path, &self.storage, &mut seen.bookmark, sink);
                    self.settle(&path, outcome.map(|()| None));
                }
            }
        }
        let mut opened = open_ahead(&self.storage, files.clone());
        for path in files {
            // The rest stay due.
            let Some(file) = sink.check_writable().ok().and_then(|()| opened.next()) else { return };
            let outcome = self.try_file(&path, file, listed, sink);
            self.settle(&path, outcome);
        }
    }

    fn try_file(&mut self, path: &Path, file: io::Result<Opened>, listed: Instant, sink: &dyn Sink) -> Outcome {
        let file = match file {
            Err(error) if error.kind() == ErrorKind::NotFound => return Err(Failure::Interrupted),
            file => file?,
        };
        let settled = self.seen[path].stamp.filter(|_| self.is_settled(path, &self.seen[path], listed));
        let Some(seen) = self.seen.get_mut(path) else { return Ok(None) };
        // An object that has changed since it was listed is taken as it is now.
        if self.storage.is_remote() {
            seen.stamp = Some(file.stamp);
        }
        self.watch.take_file(path, file, settled, self.storage.is_remote(), &mut seen.bookmark, sink)
    }

    fn clear(&self, path: &Path) {
        self.watch.bad_files.lock().remove(path);
        self.watch.table.warnings.withdraw(WAITING, &path.to_string_lossy());
    }

    /// Reports what came of a try, and sets the time of the next.
    fn settle(&mut self, path: &Path, outcome: Outcome) {
        let Seen { stamp, mut since, .. } = self.seen[path];
        let is_patient = since.elapsed() < WRITER_PATIENCE && !self.storage.is_remote();
        // Each try reads the file, so they grow rarer.
        let backoff = (since.elapsed() / 2).clamp(RETRY, LONGEST_RETRY);
        if outcome.is_ok() {
            self.clear(path);
        }
        let pause = match outcome {
            Ok(_) if stamp.is_none() => {
                since = Instant::now();
                Some(Duration::ZERO)
            }
            Ok(None) => None,
            Ok(Some(_)) | Err(Failure::Incomplete(_)) if is_patient => Some(POLL),
            Ok(Some(doubt)) => {
                self.watch.table.warnings.add(WAITING, &path.to_string_lossy(), format_args!("{path:?}: {doubt}"));
                None
            }
            Err(Failure::Unsettled) => return,
            Err(Failure::Interrupted) => Some(RETRY),
            Err(failure) => {
                let pause = match failure {
                    _ if stamp.is_none() => Some(backoff.min(LONGEST_POLL)),
                    // Retention may make room.
                    Failure::Limit(_) => Some(backoff),
                    Failure::Io(_) => Some(RETRY),
                    _ => None,
                };
                self.watch.report(path, failure);
                pause
            }
        };
        if let Some(seen) = self.seen.get_mut(path) {
            seen.since = since;
            seen.next_try = pause.map(|pause| Instant::now() + pause);
        }
    }
}

/// Why a part of the file waits, if one does.
type Outcome = Result<Option<&'static str>, Failure>;
