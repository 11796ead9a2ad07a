//! Stages a row that has an id: holds it, completes it, corrects it, or passes it over.
//!
//! A completed row is written again with its label, so training reads it in place like any other, in the order in
//! which the labels came.

use super::group::{Copied, Group, Offer};
use super::held::{Held, push_entry};
use super::ids::{Location, State};
use super::ledger::{Ledger, entry_at, row_at};
use super::log::Log;
use super::strikes::Spot;
use crate::rows::{
    BatchRow, Cause, Fault, Join, Label, Millis, NamedRow, Row, Seen, Served, Ticket, Vocabulary, attach_ticket, pack,
};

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

/// What is committed.
#[derive(Clone, Copy)]
pub struct Shelf<'a> {
    pub ledger: &'a Ledger,
    pub log: &'a Log,
}

impl Shelf<'_> {
    fn find(self, id: &str) -> Option<Copied> {
        let Location { state, address } = self.ledger.find(id, self.log)?;
        if state != State::Labelled {
            return Some(Copied::Held(entry_at(self.log, address).to_vec()));
        }
        let (spot, number) = self.ledger.spot_of(address, self.log);
        Some(Copied::Labelled { words: row_at(self.log, address).words().to_vec(), spot, number })
    }
}

/// A row with an id, and all that came with it.
pub struct Arrival<'a> {
    pub row: BatchRow<'a>,
    pub id: &'a str,
    pub served: Option<&'a Served>,
    pub marks: &'a [u64],
    pub now: Millis,
    pub shelf: Shelf<'a>,
}

impl<'a> Arrival<'a> {
    /// The row belongs to the files of all that has come for it.
    fn marked<'b>(&self, mut ticket: Ticket<'b>) -> Ticket<'b> {
        ticket.marks.retain(|mark| !self.marks.contains(mark));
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

type Accept<'a> = &'a mut dyn FnMut(Offer<'_>) -> Result<(), Fault>;

impl Group {
    /// Says whether the row was news. After a fault its id stands for what it stood for.
    pub(super) fn join(
        &mut self,
        arrival: &Arrival<'_>,
        vocabulary: &mut Vocabulary,
        accept: Accept<'_>,
        joins: &mut Joins,
    ) -> Result<bool, Fault> {
        match self.staged_ids.get(arrival.id).cloned().or_else(|| arrival.shelf.find(arrival.id)) {
            Some(Copied::Labelled { words, spot, number }) => {
                let is_corrected = self.meet_labelled(arrival, Row::at(&words), vocabulary, accept, joins)?;
                if is_corrected {
                    self.open_strikes.add(spot);
                    self.struck_rows.push(number);
                    joins.corrected += 1;
                }
                Ok(is_corrected)
            }
            Some(Copied::Held(entry)) => self.meet_held(arrival, Held::decode(&entry), vocabulary, accept, joins),
            None => self.meet_held(arrival, None, vocabulary, accept, joins),
        }
    }

    fn meet_held(
        &mut self,
        arrival: &Arrival<'_>,
        held: Option<Held<'_>>,
        vocabulary: &mut Vocabulary,
        accept: Accept<'_>,
        joins: &mut Joins,
    ) -> Result<bool, Fault> {
        let Arrival { row, id, now, .. } = *arrival;
        let label = row.label();
        let seen = held.as_ref().map_or(Seen::Nothing, |held| held.label().map_or(Seen::Row, Seen::Label));
        match (seen.meets(label.as_ref(), row.has_features()), held) {
            (Join::Duplicate, held) => {
                if held.is_some_and(|held| held.row.digest() != NamedRow::read(row).digest()) {
                    joins.reused_id.get_or_insert_with(|| id.to_owned());
                }
                return Ok(false);
            }
            (Join::Store, _) => self.add_ticketed(row, &arrival.ticket(), arrival.shelf, vocabulary, accept)?,
            (Join::GiveLabel, Some(held)) => {
                let whole = completed(held.row, row.weight, row.time).to_batch(id, label.as_ref(), row.place)?;
                let ticket = arrival.marked(held.ticket);
                whole.rows().try_for_each(|row| self.add_ticketed(row, &ticket, arrival.shelf, vocabulary, accept))?;
                joins.delays.push(now.saturating_sub(held.since).max(0));
            }
            (Join::TakeLabel, Some(held)) => {
                let whole = completed(NamedRow::read(row), held.row.weight, held.row.time);
                let whole = whole.to_batch(id, held.label().as_ref(), row.place)?;
                let ticket = arrival.marked(Ticket { marks: held.ticket.marks, ..arrival.ticket() });
                match whole
                    .rows()
                    .try_for_each(|row| self.add_ticketed(row, &ticket, arrival.shelf, vocabulary, accept))
                {
                    Ok(()) => joins.delays.push(0),
                    // The label has turned out to be a stray since it came, and a better one may follow.
                    Err(fault) if fault.cause == Cause::Class => self.hold(arrival, None, accept, joins)?,
                    Err(fault) => return Err(fault),
                }
            }
            _ => self.hold(arrival, label.as_ref(), accept, joins)?,
        }
        Ok(true)
    }

    fn meet_labelled(
        &mut self,
        arrival: &Arrival<'_>,
        old: Row<'_>,
        vocabulary: &mut Vocabulary,
        accept: Accept<'_>,
        joins: &mut Joins,
    ) -> Result<bool, Fault> {
        let Arrival { row, id, .. } = *arrival;
        let label = row.label();
        let ticket = arrival.marked(Ticket { is_correction: true, ..old.ticket().unwrap_or_default() });
        let named = NamedRow::stored(old, &vocabulary.features);
        // A late label may have any columns beside it.
        let is_row = row.has_features() && (label.is_none() || ticket.served.is_none());
        if is_row && named.digest() != NamedRow::read(row).digest() {
            joins.reused_id.get_or_insert_with(|| id.to_owned());
        }
        if Seen::Both(old.label().decode(&vocabulary.labels)).meets(label.as_ref(), is_row) == Join::Duplicate {
            return Ok(false);
        }
        let whole = completed(named, row.weight, row.time).to_batch(id, label.as_ref(), row.place)?;
        whole.rows().try_for_each(|row| self.add_ticketed(row, &ticket, arrival.shelf, vocabulary, accept))?;
        Ok(true)
    }

    fn hold(
        &mut self,
        arrival: &Arrival<'_>,
        label: Option<&Label>,
        accept: Accept<'_>,
        joins: &mut Joins,
    ) -> Result<(), Fault> {
        accept(Offer::Held(&arrival.row))?;
        *if label.is_some() { &mut joins.waiting } else { &mut joins.held } += 1;
        let label = label.map(Label::to_string);
        let entry =
            Held { ticket: arrival.ticket(), since: arrival.now, label, row: NamedRow::read(arrival.row) }.encode();
        push_entry(&entry, &mut self.open_held);
        self.is_open_edit = true;
        self.staged_ids.insert(arrival.id.into(), Copied::Held(entry));
        Ok(())
    }

    fn add_ticketed(
        &mut self,
        row: BatchRow<'_>,
        ticket: &Ticket<'_>,
        shelf: Shelf<'_>,
        vocabulary: &mut Vocabulary,
        accept: Accept<'_>,
    ) -> Result<(), Fault> {
        let start = self.open_words.len();
        let mark = vocabulary.mark();
        pack(row, vocabulary, self.max_features, &mut self.open_words)?;
        if let Err(fault) = accept(Offer::Joined(&row, vocabulary)) {
            self.open_words.truncate(start);
            vocabulary.truncate(mark);
            return Err(fault);
        }
        attach_ticket(&mut self.open_words, start, ticket);
        let spot = Spot { sequence: shelf.log.next_sequence + self.records.len() as u64, place: self.open_rows as u32 };
        let number = shelf.log.rows().end + (self.records.rows() + self.open_rows) as u64;
        let words = self.open_words[start..].to_vec();
        self.staged_ids.insert(ticket.id.into(), Copied::Labelled { words, spot, number });
        self.open_rows += 1;
        self.is_open_edit = true;
        Ok(())
    }
}
