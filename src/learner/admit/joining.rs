//! Joins labels to their rows in files, by sending them through a store in memory in the order of the input.
//!
//! The store says what each id comes to. This adds only what files lack: a clock, which is the time column. The whole
//! input is known, so a row takes its last label where it stands, and a note says when that was known.

use super::label_validator::LabelValidator;
use crate::format::rejected_row;
use crate::learner::options::Options;
use crate::rows::{Batch, BatchRow, Fault, Label, Millis, Piece, late_labels, millis, quoted};
use crate::spelling::option;
use crate::store::{Held, Join, MemoryStore, Standing};
use crate::warnings::Warnings;

/// What became of the rows with ids.
#[derive(Clone, Copy, Debug, Default, serde::Serialize)]
pub struct JoinCounts {
    pub joined_rows: u64,
    pub corrected_labels: u64,
    pub duplicate_rows: u64,
    /// They got no label in time, and so the default label or none.
    pub expired_rows: u64,
    /// They had no label when the input ended, and are left out.
    pub held_rows: u64,
    pub unmatched_labels: u64,
}

/// When labels were known.
#[derive(Default)]
pub struct Dues {
    /// If not, the clock counts the labelled rows that have been scored.
    pub is_by_time: bool,
    /// For each batch, each labelled row's place and when its label was known.
    pub by_batch: Vec<Vec<(u64, Millis)>>,
}

/// The same for the rows that a learner has taken, in their order.
#[derive(Default)]
pub struct LabelDues {
    pub is_by_time: bool,
    pub by_row: Vec<Millis>,
}

/// A line of the input that was more than a duplicate, and the clock when it came.
#[derive(Clone, Copy)]
struct Event {
    time: Option<Millis>,
    /// The newest time so far, and the number of rows so far that were more than a label.
    newest: Option<Millis>,
    rows_before: usize,
    is_row: bool,
}

/// A row that is more than a label.
struct InputRow {
    batch: usize,
    index: usize,
    place: u64,
    event: Event,
    /// Whether it had no label when it came.
    was_held: bool,
    /// `None` if it is not learned.
    outcome: Option<Labelled>,
}

struct Labelled {
    label: Label,
    weight: f32,
    time: Option<Millis>,
    /// Of a label that came after the row. The default label has none.
    event: Option<Event>,
}

struct FileJoin<'a> {
    options: &'a Options,
    /// The marks of its rows are places in `events`.
    store: MemoryStore,
    events: Vec<Event>,
    rows: Vec<InputRow>,
    newest: Option<Millis>,
    counts: JoinCounts,
}

pub fn warn_of_reused_id(id: &str, warnings: &Warnings) {
    let message = format_args!(
        "the id {} came again with other features, which were not kept; {} must name a column that no two rows share",
        quoted(id),
        option("id_column")
    );
    warnings.add("reused id", "", message);
}

/// Leaves a label on just the rows that are to be learned.
pub fn join(batches: &mut [Batch], options: &Options) -> (JoinCounts, Dues) {
    let (store, events, rows, newest, counts) = Default::default();
    let mut join = FileJoin { options, store, events, rows, newest, counts };
    let mut validator = LabelValidator::new(options);
    if let Some(label) = &options.default_label {
        // The options have been checked, and no other label has come that could clash with this one.
        let _ = validator.admit_stored(label.clone());
    }
    for (number, batch) in batches.iter_mut().enumerate() {
        validator.respell(batch);
        let mut validator = validator.for_batch();
        let mut rejections = Vec::new();
        for (index, row) in batch.rows().enumerate() {
            let admitted =
                if row.is_labelled() || row.id.is_none() { validator.admit(row, |_| Ok(())) } else { Ok(()) };
            if let Err(fault) = admitted.and_then(|()| join.take(row, number, index)) {
                rejections.push(rejected_row(row, fault));
            }
        }
        batch.rejections.extend(rejections);
        batch.forget_labels();
    }
    if let Some(id) = &join.store.reused_id {
        warn_of_reused_id(id, &options.table.warnings);
    }
    join.collect_labelled();
    join.settle_held();
    for InputRow { batch, index, outcome, .. } in &join.rows {
        if let Some(Labelled { label, weight, time, .. }) = outcome {
            batches[*batch].complete(*index, label, *weight, *time);
        }
    }
    (join.counts, join.dues(batches.len()))
}

fn is_too_late(options: &Options, earlier: Option<Millis>, later: Option<Millis>) -> bool {
    let wait = earlier.zip(later).map(|(earlier, later)| later.saturating_sub(earlier));
    wait.zip(options.label_timeout).is_some_and(|(wait, timeout)| wait > millis(timeout))
}

impl FileJoin<'_> {
    fn take(&mut self, row: BatchRow<'_>, batch: usize, index: usize) -> Result<(), Fault> {
        let step = match row.id {
            Some(id) => {
                self.expire(id, row.time)?;
                self.store.add(row, id, &[self.events.len() as u64])?
            }
            None => Join::Store,
        };
        self.counts.joined_rows += u64::from(matches!(step, Join::GiveLabel | Join::TakeLabel));
        self.counts.corrected_labels += u64::from(step == Join::Correct);
        self.counts.duplicate_rows += u64::from(step == Join::Duplicate);
        self.newest = self.newest.max(row.time);
        let is_row = matches!(step, Join::Hold | Join::Store | Join::TakeLabel);
        let event = Event { time: row.time, newest: self.newest, rows_before: self.rows.len(), is_row };
        self.events.extend((step != Join::Duplicate).then_some(event));
        if is_row {
            let own = row.label().map(|label| Labelled { label, weight: row.weight, time: row.time, event: None });
            let was_held = step == Join::Hold;
            self.rows.push(InputRow { batch, index, place: row.place, event, was_held, outcome: own });
        }
        Ok(())
    }

    /// Does to what the id stands for as a daemon's timeout would have done by `now`.
    fn expire(&mut self, id: &str, now: Option<Millis>) -> Result<(), Fault> {
        let standing = now.and(self.options.label_timeout).and_then(|_| self.store.standing(id));
        let Some(Standing::Held(entry)) = standing else { return Ok(()) };
        let overdue = Held::decode(&entry).filter(|held| is_too_late(self.options, held.row.time, now));
        let Some(held) = overdue else { return Ok(()) };
        let is_row = held.label.is_none();
        *if is_row { &mut self.counts.expired_rows } else { &mut self.counts.unmatched_labels } += 1;
        match self.options.default_label.as_ref().filter(|_| is_row) {
            Some(label) => late_labels(&[id], label).rows().try_for_each(|row| self.store.add(row, id, &[]).map(drop)),
            None => {
                self.store.remove(id);
                Ok(())
            }
        }
    }

    /// Gives each row the label that its id has come to.
    fn collect_labelled(&mut self) {
        for (_, stored) in self.store.live_rows().iter().flat_map(Piece::rows) {
            let marks = stored.ticket().unwrap_or_default().marks;
            let mut events = marks.iter().map(|&mark| self.events[mark as usize]);
            let Some(own) = events.find(|event| event.is_row) else { continue };
            self.rows[own.rows_before].outcome = Some(Labelled {
                label: stored.label().decode(&self.store.vocabulary.labels),
                weight: stored.weight(),
                time: stored.time(),
                event: events.next_back(),
            });
        }
    }

    /// Counts what still waits when the input ends, and gives the default label to the rows that are due for it.
    fn settle_held(&mut self) {
        let Options { default_label, label_timeout, .. } = self.options;
        for Held { ticket, label, row, .. } in self.store.held() {
            let has_no_clock = row.time.is_none() || label_timeout.is_none();
            if label.is_some() {
                self.counts.unmatched_labels += 1;
            } else if is_too_late(self.options, row.time, self.newest) || (has_no_clock && default_label.is_some()) {
                self.counts.expired_rows += 1;
                let labelled = |label| Labelled { label, weight: row.weight, time: row.time, event: None };
                let own = self.events[ticket.marks[0] as usize];
                self.rows[own.rows_before].outcome = default_label.clone().map(labelled);
            } else {
                self.counts.held_rows += 1;
            }
        }
    }

    fn dues(&self, batches: usize) -> Dues {
        let is_by_time = self.rows.iter().any(|row| row.event.time.is_some());
        // Among the first so many rows, how many are learned.
        let mut learned = vec![0];
        for row in &self.rows {
            learned.push(learned[learned.len() - 1] + Millis::from(row.outcome.is_some()));
        }
        let clock = |event: Event| match is_by_time {
            true => event.time.or(event.newest).unwrap_or(Millis::MIN),
            false => learned[event.rows_before],
        };
        let delay = |row: &InputRow| Some(clock(row.outcome.as_ref()?.event?).saturating_sub(clock(row.event)));
        let timeout = self.options.label_timeout.filter(|_| is_by_time).map(millis);
        let timeout = timeout.or_else(|| self.rows.iter().filter_map(delay).max());

        let mut by_batch = vec![Vec::new(); batches];
        for row in self.rows.iter().filter(|row| row.outcome.is_some()) {
            let wait = delay(row).or(timeout.filter(|_| row.was_held));
            by_batch[row.batch]
                .push((row.place, wait.map_or(Millis::MIN, |wait| clock(row.event).saturating_add(wait))));
        }
        Dues { is_by_time, by_batch }
    }
}
