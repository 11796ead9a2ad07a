//! Held entries that have waited too long.
//!
//! Entries expire in the order in which they came, so one number says which have: the position of [`EXPIRED`].

use super::error::WriteError;
use super::held::Held;
use super::ids::State;
use super::positions::EXPIRED;
use super::writer::Store;
use crate::rows::Millis;

/// One step takes about this many entries, or goes over this many bytes. More would hold acknowledgements up.
const MOST_ENTRIES: usize = 4096;
const MOST_BYTES: u64 = 16 << 20;

#[derive(Default)]
pub struct Overdue {
    /// The ids of rows, and of labels.
    pub rows: Vec<String>,
    pub labels: Vec<String>,
    /// Whether more may be overdue already.
    pub is_cut_short: bool,
    /// The sequence number and the address after the last record that was looked at.
    next_sequence: u64,
    next_address: u64,
}

impl Store {
    /// The next of the entries that came no later than `deadline`, and are still held. Call it between commits.
    pub fn overdue(&mut self, deadline: Millis) -> Result<Overdue, WriteError> {
        let mut overdue = Overdue { next_address: self.unexpired_address, ..Overdue::default() };
        if self.held_rows() + self.waiting_labels() == 0 {
            return Ok(overdue);
        }
        for record in self.log.records_from(self.unexpired_address) {
            let record = record?;
            if record.arrival > deadline && !record.held.is_empty() {
                break;
            }
            let standing = record.held_entries().filter(|&(_, address, entry)| self.ledger.holds(entry, address));
            for held in standing.filter_map(|(.., entry)| Held::decode(entry)) {
                let ids = if held.label.is_some() { &mut overdue.labels } else { &mut overdue.rows };
                ids.push(held.ticket.id.to_owned());
            }
            overdue.next_sequence = record.sequence + 1;
            overdue.next_address = record.end_address;
            overdue.is_cut_short = overdue.rows.len() + overdue.labels.len() >= MOST_ENTRIES
                || record.end_address - self.unexpired_address >= MOST_BYTES;
            if overdue.is_cut_short {
                break;
            }
        }
        Ok(overdue)
    }

    /// Lets go of those overdue entries that have not got a label meanwhile. Call it between commits.
    pub fn expire(&mut self, overdue: &Overdue, now: Millis) -> Result<(), WriteError> {
        if !overdue.rows.is_empty() || !overdue.labels.is_empty() {
            self.commit_own(EXPIRED, overdue.next_sequence, None, now)?;
        }
        for id in overdue.rows.iter().chain(&overdue.labels) {
            if self.ledger.find(id, &self.log).is_some_and(|location| location.state != State::Labelled) {
                self.ledger.set(id, None, &self.log);
            }
        }
        self.unexpired_address = overdue.next_address;
        Ok(())
    }
}
