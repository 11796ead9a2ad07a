//! Stages a row that has an id: holds it, completes it, corrects it, or passes it over.
//!
//! A completed row is written again with its label, so training reads it in place like any other, in the order in
//! which the labels came.

use super::group::{Group, Offer};
use super::join_rule::{Join, Seen};
use crate::rows::{
    BatchRow, Cause, Fault, Label, Millis, NamedRow, Row, Served, Ticket, Vocabulary, attach_ticket, pack,
};
use crate::store::log::held::{Held, push_entry};
use crate::store::log::segments::Segments;
use crate::store::state::apply::{Standing, StoreState};
use crate::store::state::tombstones::Spot;

/// What the rows with ids of some batches did.
#[derive(Debug, Default)]
pub struct Joins {
    pub held: usize,
    pub waiting: usize,
    pub corrected: usize,
    /// For each row that met its label, how long the label took. It is 0 for one that came first.
    pub delays: Vec<Millis>,
    /// An id that came again with other features.
    pub reused_id: Option<String>,
}

impl Joins {
    pub fn add(&mut self, mut more: Self) {
        self.held += more.held;
        self.waiting += more.waiting;
        self.corrected += more.corrected;
        self.delays.append(&mut more.delays);
        self.reused_id = self.reused_id.take().or(more.reused_id);
    }
}

/// All that lies before a group.
#[derive(Clone, Copy)]
pub struct Committed<'a> {
    pub state: &'a StoreState,
    pub log: &'a Segments,
}

impl Committed<'_> {
    /// What an id will stand for once `group` is committed too.
    pub fn standing(self, id: &str, group: &Group) -> Option<Standing> {
        group.staged_ids.get(id).map_or_else(|| self.state.standing(id, self.log), Clone::clone)
    }
}

/// A row with an id, and all that came with it.
#[derive(Clone, Copy)]
pub struct Arrival<'a> {
    pub row: BatchRow<'a>,
    pub id: &'a str,
    pub served: Option<&'a Served>,
    pub marks: &'a [u64],
    /// How many of the marks that the id has already are kept before those.
    pub kept_marks: usize,
    pub now: Millis,
}

impl<'a> Arrival<'a> {
    /// The row belongs to the files of all that has come for it.
    fn marked<'b>(&self, mut ticket: Ticket<'b>) -> Ticket<'b> {
        ticket.marks.retain(|mark| !self.marks.contains(mark));
        ticket.marks.truncate(self.kept_marks);
        ticket.marks.extend(self.marks);
        ticket
    }

    fn ticket(&self) -> Ticket<'a> {
        Ticket { id: self.id, marks: self.marks.to_vec(), served: self.served.cloned(), is_correction: false }
    }
}

/// A weight that comes with the label counts, and so does a time if the row has none.
fn completed<'a>(mut row: NamedRow<'a>, weight: f32, time: Option<Millis>) -> NamedRow<'a> {
    if weight != 1.0 {
        row.weight = weight;
    }
    row.time = row.time.or(time);
    row
}

/// One arrival, and what it may change.
pub struct Joiner<'a> {
    pub arrival: Arrival<'a>,
    pub committed: Committed<'a>,
    pub group: &'a mut Group,
    pub vocabulary: &'a mut Vocabulary,
    pub accept: &'a mut dyn FnMut(Offer<'_>) -> Result<(), Fault>,
    pub joins: &'a mut Joins,
}

impl Joiner<'_> {
    /// Says what the row did. After a fault its id stands for what it stood for.
    pub fn join(mut self) -> Result<Join, Fault> {
        match self.committed.standing(self.arrival.id, self.group) {
            Some(Standing::Labelled { words, spot }) => self.meet_labelled(Row::at(&words), spot),
            Some(Standing::Held(entry)) => self.meet_held(Held::decode(&entry)),
            None => self.meet_held(None),
        }
    }

    fn meet_held(&mut self, held: Option<Held<'_>>) -> Result<Join, Fault> {
        let arrival @ Arrival { row, id, now, .. } = self.arrival;
        let label = row.label();
        let seen = held.as_ref().map_or(Seen::Nothing, |held| held.label().map_or(Seen::Row, Seen::Label));
        let step = seen.meets(label.as_ref(), row.has_features());
        match (step, held) {
            (Join::Duplicate, Some(held)) => {
                if held.row.digest() != NamedRow::read(row).digest() {
                    self.joins.reused_id.get_or_insert_with(|| id.to_owned());
                }
            }
            (Join::Store, _) => self.add(row, &arrival.ticket())?,
            (Join::GiveLabel, Some(held)) => {
                self.add_named(completed(held.row, row.weight, row.time), label, &arrival.marked(held.ticket))?;
                self.joins.delays.push(now.saturating_sub(held.since).max(0));
            }
            (Join::TakeLabel, Some(held)) => {
                let whole = completed(NamedRow::read(row), held.row.weight, held.row.time);
                let label = held.label();
                let ticket = arrival.marked(Ticket { marks: held.ticket.marks, ..arrival.ticket() });
                match self.add_named(whole, label, &ticket) {
                    Ok(()) => self.joins.delays.push(0),
                    // The label has turned out to be a stray since it came, and a better one may follow.
                    Err(fault) if fault.cause == Cause::Class => return self.hold(None).map(|()| Join::Hold),
                    Err(fault) => return Err(fault),
                }
            }
            _ => self.hold(label)?,
        }
        Ok(step)
    }

    fn meet_labelled(&mut self, old: Row<'_>, spot: Spot) -> Result<Join, Fault> {
        let Arrival { row, id, .. } = self.arrival;
        let label = row.label();
        let ticket = self.arrival.marked(Ticket { is_correction: true, ..old.ticket().unwrap_or_default() });
        let named = NamedRow::stored(old, &self.vocabulary.features);
        // A late label may have any columns beside it.
        let is_row = row.has_features() && (label.is_none() || ticket.served.is_none());
        if is_row && named.digest() != NamedRow::read(row).digest() {
            self.joins.reused_id.get_or_insert_with(|| id.to_owned());
        }
        let step = Seen::Both(old.label().decode(&self.vocabulary.labels)).meets(label.as_ref(), is_row);
        if step == Join::Correct {
            let whole = completed(named, row.weight, row.time).to_batch(id, label.as_ref(), row.place)?;
            whole.rows().try_for_each(|row| self.add(row, &ticket))?;
            self.group.open.tombstones.add(spot);
            self.joins.corrected += 1;
        }
        Ok(step)
    }

    fn hold(&mut self, label: Option<Label>) -> Result<(), Fault> {
        let Arrival { row, id, now, .. } = self.arrival;
        (self.accept)(Offer::Held(&row))?;
        *if label.is_some() { &mut self.joins.waiting } else { &mut self.joins.held } += 1;
        let label = label.map(|label| label.to_string());
        let entry = Held { ticket: self.arrival.ticket(), since: now, label, row: NamedRow::read(row) }.encode();
        push_entry(&entry, &mut self.group.open.held);
        self.group.open.is_edit = true;
        self.group.staged_ids.insert(id.into(), Some(Standing::Held(entry)));
        Ok(())
    }

    fn add_named(&mut self, row: NamedRow<'_>, label: Option<Label>, ticket: &Ticket<'_>) -> Result<(), Fault> {
        let whole = row.to_batch(ticket.id, label.as_ref(), self.arrival.row.place)?;
        whole.rows().try_for_each(|row| self.add(row, ticket))
    }

    fn add(&mut self, row: BatchRow<'_>, ticket: &Ticket<'_>) -> Result<(), Fault> {
        let Group { open, records, staged_ids, max_features, .. } = self.group;
        let start = open.words.len();
        let sequence = self.committed.log.next_sequence + records.list.len() as u64;
        let spot = Spot { sequence, place: open.rows as u32 };
        open.add_row(
            self.vocabulary,
            |vocabulary, words| pack(row, vocabulary, *max_features, words),
            |vocabulary| (self.accept)(Offer::Joined(&row, vocabulary)),
        )?;
        attach_ticket(&mut open.words, start, ticket);
        open.is_edit = true;
        staged_ids.insert(ticket.id.into(), Some(Standing::Labelled { words: open.words[start..].to_vec(), spot }));
        Ok(())
    }
}
