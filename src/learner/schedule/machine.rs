//! A daemon's schedule, as a state machine.
//!
//! The optimiser does one piece of work at a time, on its own threads. New rows are learned and published meanwhile,
//! so the schedule trades only a fresh gap against the processor's time.

use std::time::{Duration, Instant};

/// A stream is certified once it has been quiet this long. Shorter would certify sooner, and more often in vain.
const QUIET: Duration = Duration::from_millis(50);
/// One that is never quiet gets a certifying iteration this often.
const OVERDUE: Duration = Duration::from_secs(10);
/// After certifying, it waits this many times as long, up to a limit, before it starts again. So a
/// trickle into a large store does not cost a pass for each row.
const REST_FACTOR: u32 = 15;
const LONGEST_REST: Duration = Duration::from_secs(20);
/// A checkpoint waits this long for rows that are stored but not yet learned.
const SNAPSHOT_PATIENCE: Duration = Duration::from_secs(1);

/// How far a learner has got with the rows that it has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Progress {
    /// Some row has yet to be learned.
    Behind,
    /// Every row is learned, and the optimiser is due to take in those that only the follower has seen.
    Followed,
    /// Every row is learned, but the gap is not closed.
    CaughtUp,
    /// No step can improve on the model until the rows change.
    Settled,
}

/// A piece of the optimiser's work.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Work {
    /// One cheap step, to learn the rows that have changed.
    Follow,
    /// One full iteration, toward a proven gap.
    Certify,
    /// Hand the learner's state to those who asked for it.
    Snapshot,
}

/// What to do next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    Start(Work),
    Publish,
    /// Take the messages that have come, waiting for the first until this time, or without end.
    Receive {
        until: Option<Instant>,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    /// Rows have come or gone.
    RowsChanged,
    /// Someone has asked for rows to be forgotten, and waits for the model without them.
    RowsForgotten,
    SnapshotWanted,
    Started(Work),
    Finished {
        has_new_model: bool,
    },
    Published,
}

#[derive(Debug)]
pub struct Schedule {
    /// What the optimiser is doing, and since when.
    under_way: Option<(Work, Instant)>,
    /// Whether certifying has begun on the rows as they are. It then goes on with no rest.
    has_begun_certifying: bool,
    is_unpublished: bool,
    rows_changed_at: Instant,
    certified_at: Instant,
    resting_until: Instant,
    snapshot_deadline: Option<Instant>,
}

impl Schedule {
    /// For a learner whose model has just been published.
    pub fn new(now: Instant) -> Self {
        Self {
            under_way: None,
            has_begun_certifying: false,
            is_unpublished: false,
            rows_changed_at: now,
            certified_at: now,
            resting_until: now,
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
            Event::RowsForgotten => {
                self.has_begun_certifying = true;
                self.is_unpublished = true;
            }
            Event::SnapshotWanted => {
                self.snapshot_deadline.get_or_insert(now + SNAPSHOT_PATIENCE);
            }
            Event::Started(work) => {
                self.under_way = Some((work, now));
                self.has_begun_certifying |= work == Work::Certify;
                if work == Work::Snapshot {
                    self.snapshot_deadline = None;
                }
            }
            Event::Finished { has_new_model } => {
                self.is_unpublished |= has_new_model;
                if let Some((Work::Certify, started)) = self.under_way.take() {
                    self.certified_at = now;
                    let rest = self.resting_until.saturating_duration_since(started) + REST_FACTOR * (now - started);
                    self.resting_until = now + rest.min(LONGEST_REST);
                }
            }
            Event::Published => self.is_unpublished = false,
        }
    }

    pub fn next(&self, now: Instant, progress: Progress) -> Action {
        if self.is_unpublished {
            return Action::Publish;
        }
        if self.under_way.is_some() {
            return Action::Receive { until: None };
        }
        if self.snapshot_deadline.is_some_and(|end| progress != Progress::Behind || now >= end) {
            return Action::Start(Work::Snapshot);
        }
        let overdue_at = (self.certified_at + OVERDUE).max(self.resting_until);
        let due_at = (self.rows_changed_at + QUIET).max(self.resting_until).min(overdue_at);
        match progress {
            Progress::Settled => Action::Receive { until: None },
            _ if self.has_begun_certifying => Action::Start(Work::Certify),
            Progress::Behind => Action::Start(Work::Follow),
            Progress::Followed if now < overdue_at => Action::Start(Work::Follow),
            _ if now >= due_at => Action::Start(Work::Certify),
            _ => Action::Receive { until: Some(due_at) },
        }
    }
}
