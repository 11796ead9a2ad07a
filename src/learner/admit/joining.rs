//! Joins labels to their rows in files, as a daemon would have done had they come in this order.
//!
//! The whole input is known, so a row takes its last label where it stands, and a note says when that was known.

use foldhash::HashMap;

use super::label_validator::LabelValidator;
use crate::format::rejected_row;
use crate::learner::options::Options;
use crate::rows::{Batch, BatchRow, Join, Label, Millis, NamedRow, Seen, millis, quoted};
use crate::spelling::option;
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

/// A row of the input, and the clock when it came.
#[derive(Clone, Copy)]
struct Event {
    batch: usize,
    index: usize,
    place: u64,
    time: Option<Millis>,
    /// The newest time so far, and the number of rows so far that were more than a label.
    newest: Option<Millis>,
    rows_before: usize,
}

struct JoinedRow {
    event: Event,
    digest: u64,
    label: Option<GivenLabel>,
    is_dropped: bool,
}

#[derive(Clone)]
struct GivenLabel {
    label: Label,
    weight: f32,
    /// `None` if it was known as soon as the row.
    event: Option<Event>,
}

enum Standing {
    Row(usize),
    Label(GivenLabel, Option<Millis>),
}

struct Joiner<'a> {
    options: &'a Options,
    timeout: Option<Millis>,
    ids: HashMap<Box<str>, Standing>,
    rows: Vec<JoinedRow>,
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
    let timeout = options.label_timeout.map(millis);
    let mut joiner =
        Joiner { options, timeout, ids: HashMap::default(), rows: Vec::new(), counts: JoinCounts::default() };
    let mut validator = LabelValidator::new(options);
    if let Some(label) = &options.default_label {
        // The options have been checked, so an empty validator takes it.
        let _ = validator.admit_stored(label.clone());
    }
    let mut newest = None;
    for (number, batch) in batches.iter_mut().enumerate() {
        validator.respell(batch);
        let mut validator = validator.for_batch();
        let mut rejections = Vec::new();
        for (index, row) in batch.rows().enumerate() {
            if (row.is_labelled() || row.id.is_none())
                && let Err(fault) = validator.admit(row, |_| Ok(()))
            {
                rejections.push(rejected_row(row, fault));
                continue;
            }
            newest = newest.max(row.time);
            let rows_before = joiner.rows.len();
            joiner.take(row, Event { batch: number, index, place: row.place, time: row.time, newest, rows_before });
        }
        batch.rejections.extend(rejections);
        batch.forget_labels();
    }
    joiner.finish(batches, newest)
}

impl Joiner<'_> {
    fn is_too_late(&self, earlier: Option<Millis>, later: Option<Millis>) -> bool {
        let wait = earlier.zip(later).map(|(earlier, later)| later.saturating_sub(earlier));
        wait.zip(self.timeout).is_some_and(|(wait, timeout)| wait > timeout)
    }

    /// Lets go of what the id stands for, if that has expired by `now`.
    fn expire(&mut self, id: &str, now: Option<Millis>) {
        match self.ids.get(id) {
            Some(Standing::Label(_, since)) if self.is_too_late(*since, now) => self.counts.unmatched_labels += 1,
            Some(&Standing::Row(at))
                if self.rows[at].label.is_none() && self.is_too_late(self.rows[at].event.time, now) =>
            {
                self.counts.expired_rows += 1;
                let default = self.options.default_label.clone();
                self.rows[at].label = default.map(|label| GivenLabel { label, weight: 1.0, event: None });
                self.rows[at].is_dropped = self.rows[at].label.is_none();
                if !self.rows[at].is_dropped {
                    return;
                }
            }
            _ => return,
        }
        self.ids.remove(id);
    }

    fn take(&mut self, row: BatchRow<'_>, event: Event) {
        let given = |event| row.label().map(|label| GivenLabel { label, weight: row.weight, event });
        let Some(id) = row.id else {
            return self.rows.push(JoinedRow { event, digest: 0, label: given(None), is_dropped: false });
        };
        self.expire(id, row.time);
        let (seen, at) = match self.ids.get(id) {
            None => (Seen::Nothing, None),
            Some(Standing::Label(waiting, _)) => (Seen::Label(waiting.label.clone()), None),
            Some(&Standing::Row(at)) => {
                (self.rows[at].label.clone().map_or(Seen::Row, |it| Seen::Both(it.label)), Some(at))
            }
        };
        let digest = NamedRow::read(row).digest();
        if let Some(old) = at.map(|at| &self.rows[at]).filter(|old| row.has_features() && old.digest != digest)
            && (!row.is_labelled() || old.label.as_ref().is_some_and(|given| given.event.is_none()))
        {
            warn_of_reused_id(id, &self.options.table.warnings);
        }
        let step = seen.meets(row.label().as_ref(), row.has_features());
        self.counts.joined_rows += u64::from(matches!(step, Join::GiveLabel | Join::TakeLabel));
        self.counts.corrected_labels += u64::from(step == Join::Correct);
        self.counts.duplicate_rows += u64::from(step == Join::Duplicate);
        match (step, at, given(None)) {
            (Join::Duplicate, ..) => {}
            (_, Some(at), _) => self.rows[at].label = given(Some(event)),
            (Join::Wait, _, Some(label)) => _ = self.ids.insert(id.into(), Standing::Label(label, row.time)),
            (.., own) => {
                let waiting = match self.ids.insert(id.into(), Standing::Row(self.rows.len())) {
                    Some(Standing::Label(label, _)) => Some(label),
                    _ => None,
                };
                self.rows.push(JoinedRow { event, digest, label: own.or(waiting), is_dropped: false });
            }
        }
    }

    /// Gives the default label to the rows that are due for it when the input ends at the time `end`.
    fn finish(mut self, batches: &mut [Batch], end: Option<Millis>) -> (JoinCounts, Dues) {
        let is_by_time = self.rows.iter().any(|row| row.event.time.is_some());
        let mut defaulted = vec![false; self.rows.len()];
        for (at, is_defaulted) in defaulted.iter_mut().enumerate() {
            let JoinedRow { event, label: None, is_dropped: false, .. } = self.rows[at] else { continue };
            let has_no_clock = event.time.is_none() || self.timeout.is_none();
            let has_expired =
                self.is_too_late(event.time, end) || (has_no_clock && self.options.default_label.is_some());
            *if has_expired { &mut self.counts.expired_rows } else { &mut self.counts.held_rows } += 1;
            let default = self.options.default_label.clone().filter(|_| has_expired);
            self.rows[at].label = default.map(|label| GivenLabel { label, weight: 1.0, event: None });
            *is_defaulted = true;
        }
        self.counts.unmatched_labels += self.ids.values().filter(|it| matches!(it, Standing::Label(..))).count() as u64;

        // Among the first so many rows, how many are learned.
        let mut learned = vec![0];
        for row in &self.rows {
            learned.push(learned[learned.len() - 1] + Millis::from(row.label.is_some()));
        }
        let clock = |event: Event| match is_by_time {
            true => event.time.or(event.newest).unwrap_or(Millis::MIN),
            false => learned[event.rows_before],
        };
        let delay = |row: &JoinedRow| Some(clock(row.label.as_ref()?.event?).saturating_sub(clock(row.event)));
        let timeout = self.timeout.filter(|_| is_by_time).or_else(|| self.rows.iter().filter_map(delay).max());

        let mut dues = Dues { is_by_time, by_batch: vec![Vec::new(); batches.len()] };
        for (row, is_defaulted) in self.rows.iter().zip(defaulted) {
            let Some(given) = &row.label else { continue };
            let Event { batch, index, place, .. } = row.event;
            batches[batch].set_label(index, &given.label, given.weight);
            let wait = if is_defaulted { timeout } else { delay(row) };
            dues.by_batch[batch].push((place, wait.map_or(Millis::MIN, |wait| clock(row.event).saturating_add(wait))));
        }
        (self.counts, dues)
    }
}
