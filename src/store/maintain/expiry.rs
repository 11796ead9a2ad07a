//! Held entries that have waited too long.
//!
//! Entries expire in the order in which they came, so one number says which have: the position of [`EXPIRED`].

use crate::rows::Millis;
use crate::store::error::WriteError;
use crate::store::state::positions::EXPIRED;
use crate::store::write::store::Store;

/// One step takes about this many entries, or goes over this many bytes. More would hold acknowledgements up.
const MOST_ENTRIES: usize = 4096;
const MOST_BYTES: u64 = 16 << 20;

#[derive(Default)]
pub struct Overdue {
    /// The ids of the rows, and the number of labels.
    pub rows: Vec<String>,
    pub labels: usize,
    /// Whether more may be overdue already.
    pub is_cut_short: bool,
    /// The sequence number and the address after the last record that was looked at.
    next_sequence: u64,
    next_address: u64,
}

impl Overdue {
    pub fn count(&self) -> usize {
        self.rows.len() + self.labels
    }
}

impl Store {
    /// The next of the entries that came no later than `deadline`, and are still held. Call it between commits.
    pub fn overdue(&self, deadline: Millis) -> Result<Overdue, WriteError> {
        let mut overdue = Overdue { next_address: self.unexpired_address, ..Overdue::default() };
        if self.state.held_rows() + self.state.waiting_labels() == 0 {
            return Ok(overdue);
        }
        for record in self.log.segments.records(self.unexpired_address) {
            let record = record?;
            if record.arrival > deadline && !record.held.is_empty() {
                break;
            }
            for held in self.state.held_in(&record, &self.log.segments).filter_map(|(_, held)| held) {
                match held.label {
                    Some(_) => overdue.labels += 1,
                    None => overdue.rows.push(held.ticket.id.to_owned()),
                }
            }
            overdue.next_sequence = record.sequence + 1;
            overdue.next_address = record.end_address;
            overdue.is_cut_short =
                overdue.count() >= MOST_ENTRIES || record.end_address - self.unexpired_address >= MOST_BYTES;
            if overdue.is_cut_short {
                break;
            }
        }
        Ok(overdue)
    }

    /// Lets go of those overdue entries that have not got a label meanwhile. Call it between commits.
    pub fn expire(&mut self, overdue: &Overdue, now: Millis) -> Result<(), WriteError> {
        if overdue.count() > 0 {
            self.group.add_move((EXPIRED, overdue.next_sequence), &self.names.vocabulary, now);
            self.commit_past_quota()?;
        }
        self.unexpired_address = overdue.next_address;
        Ok(())
    }
}
