//! A daemon's schedule, as a state machine.
//!
//! New rows wait while a certifying iteration runs, so the schedule trades a fresh model against a fresh gap.

use std::time::{Duration, Instant};

/// A stream is certified once it has been quiet this long, and for as long as an iteration takes.
/// Shorter would certify sooner, and hold up more rows that were only a moment late.
const QUIET: Duration = Duration::from_millis(50);
/// One that is never quiet gets a certifying iteration this often, but for at most one part in
/// `BUSY_SHARE` of the time.
const OVERDUE: Duration = Duration::from_secs(10);
const BUSY_SHARE: u32 = 200;
/// What a row costs in a certifying iteration, until one has been timed.
const GUESSED_ROW_TIME: Duration = Duration::from_nanos(100);
/// After certifying, it waits this many times as long, up to a limit, before it starts again. So a
/// trickle into a large store does not cost a pass for each row.
const REST_FACTOR: u32 = 15;
const LONGEST_REST: Duration = Duration::from_secs(20);
/// In a long piece of work, the model is published this often. Each time costs a copy of it.
const PUBLISH_EVERY: Duration = Duration::from_millis(50);
/// A checkpoint waits this long for rows that are stored but not yet learned.
const SNAPSHOT_PATIENCE: Duration = Duration::from_secs(1);

/// How far a learner has got with the rows that it has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Progress {
    /// Some row has yet to be learned.
    Behind,
    /// Every row is learned, but the gap is not closed.
    CaughtUp,
    /// No step can improve on the model until the rows change.
    Settled,
}

/// What to do next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    /// One cheap step, to learn the rows that have changed.
    Follow,
    /// One full iteration, toward a proven gap.
    Certify,
    Publish,
    /// Hand the learner's state to those who asked for it.
    Snapshot,
    /// Take the messages that have come, waiting for the first until this time, or without end.
    Receive {
        until: Option<Instant>,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    /// Rows have come or gone.
    RowsChanged,
    SnapshotWanted,
    /// An action that was started at this time is over.
    Done(Action, Instant),
}

#[derive(Debug)]
pub struct Schedule {
    /// Whether a step has been taken since messages were last received. They take turns, so neither starves.
    has_stepped: bool,
    /// Whether certifying has begun on the rows as they are. It then goes on with no rest.
    has_begun_certifying: bool,
    is_unpublished: bool,
    published_at: Instant,
    rows_changed_at: Instant,
    certified_at: Instant,
    resting_until: Instant,
    /// How long the last certifying iteration took.
    iteration_time: Duration,
    snapshot_deadline: Option<Instant>,
}

impl Schedule {
    /// For a learner with this many rows, whose model has just been published.
    pub fn new(now: Instant, rows: usize) -> Self {
        Self {
            has_stepped: true,
            has_begun_certifying: false,
            is_unpublished: false,
            published_at: now,
            rows_changed_at: now,
            certified_at: now,
            resting_until: now,
            iteration_time: GUESSED_ROW_TIME.mul_f64(rows as f64),
            snapshot_deadline: None,
        }
    }

    pub fn tell(&mut self, now: Instant, event: Event) {
        match event {
            Event::RowsChanged => {
                self.rows_changed_at = now;
                self.has_begun_certifying = false;
                self.is_unpublished = true;
            }
            Event::SnapshotWanted => {
                self.snapshot_deadline.get_or_insert(now + SNAPSHOT_PATIENCE);
            }
            Event::Done(Action::Follow, _) => self.note_step(),
            Event::Done(Action::Certify, started) => {
                self.note_step();
                self.has_begun_certifying = true;
                self.certified_at = now;
                self.iteration_time = now - started;
                let rest = self.resting_until.saturating_duration_since(started) + REST_FACTOR * self.iteration_time;
                self.resting_until = now + rest.min(LONGEST_REST);
            }
            Event::Done(Action::Publish, _) => {
                self.is_unpublished = false;
                self.published_at = now;
            }
            Event::Done(Action::Snapshot, _) => self.snapshot_deadline = None,
            Event::Done(Action::Receive { .. }, _) => self.has_stepped = false,
        }
    }

    fn note_step(&mut self) {
        self.has_stepped = true;
        self.is_unpublished = true;
    }

    pub fn next(&self, now: Instant, progress: Progress) -> Action {
        let is_certifying = self.has_begun_certifying && progress != Progress::Settled;
        let is_busy = is_certifying || progress == Progress::Behind;
        if is_busy && !self.has_stepped {
            return if is_certifying { Action::Certify } else { Action::Follow };
        }

        let is_snapshot_due = self.snapshot_deadline.is_some_and(|end| progress != Progress::Behind || now >= end);
        if self.is_unpublished && (!is_busy || is_snapshot_due || now >= self.published_at + PUBLISH_EVERY) {
            return Action::Publish;
        }
        if is_snapshot_due {
            return Action::Snapshot;
        }

        if is_busy {
            return Action::Receive { until: Some(now) };
        }
        if progress == Progress::Settled {
            return Action::Receive { until: None };
        }
        // Rows may have come during the last step, so silence counts only once messages have been received.
        let is_due = now >= self.overdue_at() || (now >= self.quiet_at() && !self.has_stepped);
        if is_due { Action::Certify } else { Action::Receive { until: Some(self.quiet_at().min(self.overdue_at())) } }
    }

    /// When to certify if no more rows come.
    fn quiet_at(&self) -> Instant {
        (self.rows_changed_at + QUIET.max(self.iteration_time)).max(self.resting_until)
    }

    /// When to certify even if they do.
    fn overdue_at(&self) -> Instant {
        (self.certified_at + OVERDUE.max(BUSY_SHARE * self.iteration_time)).max(self.resting_until)
    }
}
