//! Which files of the watched folders to try, and when.

use std::collections::{HashMap, HashSet};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use prometheus::{IntCounterVec, Opts, Registry};

use super::events::FileEvents;
use super::file::{self, Failure, Stamp, Taken};
use crate::format::{TableOptions, list_files};
use crate::source::contract::{BadInputs, Counts, Sink, Source};

const POLL: Duration = Duration::from_millis(200);
/// A new file is taken once it looks the same twice, so the second look comes sooner.
const SECOND_LOOK: Duration = Duration::from_millis(50);
/// A large folder is polled less often, so that listing it takes at most one part in this many of a core.
const POLL_DUTY: u32 = 200;
const LONGEST_POLL: Duration = Duration::from_secs(60);
/// Events must not keep a folder listed without a break. One that takes longer than this to list
/// gets at most one part in `EVENT_DUTY` of a core.
const QUICK_LISTING: Duration = Duration::from_millis(10);
const EVENT_DUTY: u32 = 10;
/// A file with no footer is reported once it has stood unchanged this long.
const WRITER_PATIENCE: Duration = Duration::from_secs(3);
/// A file that could not be opened or stored is tried again after this long.
const RETRY: Duration = Duration::from_secs(2);
const LONGEST_RETRY: Duration = Duration::from_secs(600);

struct Seen {
    stamp: Stamp,
    since: Instant,
    /// `None` when there is nothing more to do unless the file changes.
    next_try: Option<Instant>,
}

pub struct Folders {
    roots: Vec<PathBuf>,
    table: TableOptions,
    seen: HashMap<PathBuf, Seen>,
    events: Option<FileEvents>,
    /// The absolute paths of files whose writers have finished them since the last poll.
    finished: Vec<PathBuf>,
    next_poll: Instant,
    heeds_events_from: Instant,
    bad_files: BadInputs,
    outcomes: IntCounterVec,
}

impl Source for Folders {
    fn wait(&mut self, limit: Duration) -> bool {
        let Some(events) = &self.events else {
            std::thread::sleep(limit);
            return false;
        };
        let until = |time: Instant| time.saturating_duration_since(Instant::now()).min(limit);
        if Instant::now() < self.heeds_events_from {
            std::thread::sleep(until(self.heeds_events_from));
            return false;
        }
        self.finished = events.wait(until(self.next_poll));
        !self.finished.is_empty() || Instant::now() >= self.next_poll
    }

    fn fetch(&mut self, sink: &dyn Sink) {
        let started = Instant::now();
        let due = self.list();
        let listing_time = started.elapsed();
        self.watch_folders_changed_since(started);
        for path in due {
            self.try_file(path, sink);
        }

        let has_new = self.seen.values().any(|seen| seen.next_try == Some(seen.since));
        let pause = if has_new { SECOND_LOOK } else { (POLL_DUTY * listing_time).clamp(POLL, LONGEST_POLL) };
        let least_pause = if listing_time > QUICK_LISTING { EVENT_DUTY * listing_time } else { Duration::ZERO };
        self.next_poll = Instant::now() + pause;
        self.heeds_events_from = Instant::now() + least_pause.min(pause);
    }
}

impl Folders {
    pub fn new(
        roots: Vec<PathBuf>,
        table: TableOptions,
        bad_files: BadInputs,
        metrics: &Registry,
    ) -> prometheus::Result<Self> {
        let outcomes = Opts::new("ansps_files_total", "Watched files, by what became of them.");
        let outcomes = IntCounterVec::new(outcomes, &["outcome"])?;
        metrics.register(Box::new(outcomes.clone()))?;
        for outcome in ["taken", "duplicate", "bad"] {
            outcomes.with_label_values(&[outcome]);
        }
        Ok(Self {
            events: (!roots.is_empty()).then(FileEvents::new),
            roots,
            table,
            seen: HashMap::new(),
            finished: Vec::new(),
            next_poll: Instant::now(),
            heeds_events_from: Instant::now(),
            bad_files,
            outcomes,
        })
    }

    /// The files, in order, that are due to be tried: those that looked the same at the last poll, and
    /// those that their writers have just finished.
    fn list(&mut self) -> Vec<PathBuf> {
        let now = Instant::now();
        let mut earlier = std::mem::take(&mut self.seen);
        let mut due = Vec::new();
        let mut unlisted = HashSet::new();
        for found in self.roots.iter().flat_map(|folder| list_files(folder)) {
            let stamped = found.and_then(|path| match path.metadata() {
                Ok(file) => Ok((path, Stamp::of(&file))),
                Err(error) => Err((path, error)),
            });
            match stamped {
                Ok((path, _)) if self.seen.contains_key(&path) => {}
                Ok((path, stamp)) => {
                    let known = earlier.remove(&path).filter(|seen| seen.stamp == stamp);
                    let is_due = match &known {
                        Some(seen) => seen.next_try.is_some_and(|time| time <= now),
                        None => std::path::absolute(&path).is_ok_and(|path| self.finished.contains(&path)),
                    };
                    if is_due {
                        due.push(path.clone());
                    }
                    self.seen.insert(path, known.unwrap_or(Seen { stamp, since: now, next_try: Some(now) }));
                }
                // A file that was renamed in the middle of the listing is no fault.
                Err((path, error)) if error.kind() == ErrorKind::NotFound && !self.roots.contains(&path) => {}
                Err((path, error)) => {
                    self.report(&path, &error.into());
                    unlisted.insert(path);
                }
            }
        }
        self.bad_files.lock().retain(|path, _| self.seen.contains_key(path) || unlisted.contains(path));
        due
    }

    fn watch_folders_changed_since(&mut self, time: Instant) {
        let Some(events) = &mut self.events else { return };
        let changed = self.seen.iter().filter(|(_, seen)| seen.since >= time).filter_map(|(path, _)| path.parent());
        let roots = self.roots.iter().map(PathBuf::as_path);
        for folder in roots.chain(changed.collect::<HashSet<_>>()) {
            events.watch(folder);
        }
    }

    fn try_file(&mut self, path: PathBuf, sink: &dyn Sink) {
        let Seen { stamp, since, .. } = self.seen[&path];
        let pause = match file::take(&path, stamp, &self.table, sink) {
            Ok(taken) => {
                self.bad_files.lock().remove(&path);
                match taken {
                    Taken::Known => {}
                    Taken::Nothing(_) => self.note(&path, taken),
                    _ => {
                        self.note(&path, taken);
                        file::remember(&path, stamp, sink);
                    }
                }
                None
            }
            Err(Failure::Incomplete) if since.elapsed() < WRITER_PATIENCE => Some(POLL),
            Err(Failure::Interrupted) => Some(RETRY),
            // Retention may make room. Each try reads the file, so they grow rarer.
            Err(failure @ Failure::Limit(_)) => {
                self.report(&path, &failure);
                Some((since.elapsed() / 2).clamp(RETRY, LONGEST_RETRY))
            }
            Err(failure) => {
                self.report(&path, &failure);
                matches!(failure, Failure::Io(_)).then_some(RETRY)
            }
        };
        self.seen.insert(path, Seen { stamp, since, next_try: pause.map(|pause| Instant::now() + pause) });
    }

    fn note(&self, path: &Path, taken: Taken) {
        let (Taken::New(Counts { stored, rejected }) | Taken::Nothing(Counts { stored, rejected })) = taken else {
            self.outcomes.with_label_values(&["duplicate"]).inc();
            tracing::info!("skipped {path:?}: a file with the same content has been taken");
            return;
        };
        self.outcomes.with_label_values(&["taken"]).inc();
        tracing::info!(rows = stored, rejected, "took {path:?}");
        if rejected > 0 {
            tracing::warn!("rejected {rejected} rows of {path:?}; rejected.jsonl in the data folder has each cause");
        }
    }

    fn report(&self, path: &Path, failure: &Failure) {
        let cause = failure.to_string();
        let earlier = self.bad_files.lock().insert(path.to_owned(), cause.clone());
        if earlier.as_ref() != Some(&cause) {
            self.outcomes.with_label_values(&["bad"]).inc();
            tracing::error!("cannot take {path:?}: {cause}");
        }
    }
}
