//! Finds the rows of a selection, and strikes them.

use super::contents::Contents;
use super::error::WriteError;
use super::held::Held;
use super::positions::{FORGOTTEN, SourceId};
use super::selection::{ByContent, Census, Condition, Selection};
use super::strikes::Strikes;
use super::writer::Store;
use crate::rows::{Digester, Label, LastUse, Millis, NamedRow, Piece, Row, Ticket, id_digest};

/// The rows of a selection. They must be forgotten before the next commit, or not at all.
#[derive(Default)]
pub struct Selected {
    /// The numbers of the labelled rows, rising.
    pub rows: Vec<u64>,
    /// How many held rows and waiting labels there are beside them.
    pub held: u64,
    /// Of all those that have one.
    pub ids: Vec<String>,
    /// What the store lacks of the selection's census.
    pub unmatched: Census,
    strikes: Strikes,
    position: Option<(SourceId, u64)>,
}

impl Selected {
    pub fn count(&self) -> u64 {
        self.rows.len() as u64 + self.held
    }
}

impl Selection {
    fn takes_ticket(&self, ticket: Option<&Ticket<'_>>, has_mark: bool) -> bool {
        let is_wanted =
            |marks: &Vec<u64>| ticket.is_some_and(|ticket| ticket.marks.iter().any(|mark| marks.contains(mark)));
        self.ids.as_ref().is_none_or(|ids| ticket.is_some_and(|ticket| ids.contains(ticket.id)))
            && (has_mark || self.marks.as_ref().is_none_or(is_wanted))
    }

    fn takes_values(&self, row: &NamedRow<'_>, label: Option<&Label>, id: Option<&str>) -> bool {
        self.conditions.iter().all(|condition| match condition {
            Condition::Label(wanted) => label == Some(wanted),
            Condition::Weight(wanted) => row.weight == *wanted,
            Condition::Time(wanted) => row.time == Some(*wanted),
            Condition::Id(wanted) => id == Some(wanted),
            Condition::Cell(wanted) => wanted.is_in(&row.content),
        })
    }
}

impl Store {
    /// It reads the whole log. Call it between commits.
    pub fn select(&self, selection: &Selection) -> Result<Selected, WriteError> {
        let features = &self.vocabulary().features;
        let cells =
            selection.conditions.iter().filter_map(|it| if let Condition::Cell(cell) = it { Some(cell) } else { None });
        let sieves: Vec<_> = cells.map(|cell| cell.sieve(features)).collect();
        let has_values = |row: Row<'_>| {
            let label = || row.label().decode(&self.vocabulary().labels);
            sieves.iter().all(|passes| passes(row))
                && selection.takes_values(&NamedRow::stored(row, features), Some(&label()), row.id())
        };
        let mut selected = Selected { position: selection.position, ..Selected::default() };
        let mut by_content = selection.by_content.clone();
        let mut digester = Digester::of_store(self.vocabulary());
        let mut count = 0;
        for record in self.log.records_from(0) {
            let record = record?;
            let live = record.live_rows(&self.ledger.strikes);
            let live_count = live.iter().map(|piece| piece.run.len() as u64).sum::<u64>();
            if selection.rows.as_ref().is_some_and(|rows| count + live_count < *rows.start()) {
                count += live_count;
                continue;
            }
            if selection.rows.as_ref().is_some_and(|rows| count >= *rows.end()) {
                break;
            }
            let has_mark =
                selection.marks.as_ref().is_some_and(|marks| record.marks().iter().any(|it| marks.contains(it)));
            for (place, row) in live.iter().flat_map(Piece::rows) {
                count += 1;
                if selection.rows.as_ref().is_none_or(|rows| rows.contains(&count))
                    && selection.takes_ticket(row.ticket().as_ref(), has_mark)
                    && (selection.conditions.is_empty() || has_values(row))
                    && by_content
                        .as_mut()
                        .is_none_or(|it| it.takes(row.id().map_or_else(|| digester.stored(row), id_digest)))
                {
                    selected.rows.push(record.first_row + place);
                    selected.strikes.add(record.spot(place));
                    selected.ids.extend(row.id().map(str::to_owned));
                }
            }
            if selection.rows.is_none() {
                self.select_held(&record, selection, &mut by_content, &mut selected);
            }
        }
        selected.unmatched = by_content.map(ByContent::into_census).unwrap_or_default();
        Ok(selected)
    }

    fn select_held(
        &self,
        record: &Contents,
        selection: &Selection,
        by_content: &mut Option<ByContent>,
        selected: &mut Selected,
    ) {
        for (spot, address, entry) in record.held_entries() {
            let Some(held) = self.ledger.holds(entry, address).then(|| Held::decode(entry)).flatten() else { continue };
            if selection.takes_ticket(Some(&held.ticket), false)
                && selection.takes_values(&held.row, held.label().as_ref(), Some(held.ticket.id))
                && by_content.as_mut().is_none_or(|it| it.takes(id_digest(held.ticket.id)))
            {
                selected.held += 1;
                selected.strikes.add(spot);
                selected.ids.push(held.ticket.id.to_owned());
            }
        }
    }

    /// Strikes the rows durably, all or none, and on a store that is at its quota too. Follow it with
    /// [`Self::free_unused_features`].
    pub fn forget(&mut self, selected: &Selected, now: Millis) -> Result<(), WriteError> {
        let strikes = selected.strikes.encode();
        if let Some(position) = selected.position {
            self.group.add_own(position, Some(&strikes), &self.vocabulary, now);
        }
        self.commit_own(FORGOTTEN, self.forgotten_rows() + selected.count(), Some(&strikes), now)?;
        self.ledger.gaps.extend(&selected.rows);
        for id in &selected.ids {
            self.ledger.set(id, None, &self.log);
        }
        Ok(())
    }

    /// The labelled rows that are left, under their numbers.
    pub fn live_rows(&self) -> Result<Vec<Piece>, WriteError> {
        let mut pieces = Vec::new();
        for record in self.log.records_from(0) {
            pieces.extend(record?.numbered_rows(&self.ledger.strikes));
        }
        Ok(pieces)
    }

    /// Frees the features that none of the `live` rows has, for [`Self::take_freed`]. If that fails, the next start
    /// tries again.
    pub fn free_unused_features(&mut self, live: &[Piece]) -> Result<(), WriteError> {
        self.last_use = LastUse::of(live, &self.vocabulary().features);
        let freed = self.last_use.free_unused(&self.vocabulary().features);
        self.settle_names(freed)
    }
}
