//! What the store knows of a partition, and whether the broker's log is still the one that was read.
//!
//! An offset alone cannot tell that: a topic that is made anew counts from 0 again. So the store also has two
//! **witnesses**, the first message that was read and a recent one, each as its offset and a digest.

use rdkafka::Message;
use rdkafka::message::BorrowedMessage;
use serde::{Deserialize, Serialize};

use super::client::Key;
use super::places::{MOST_ROWS, offset_of, place_of};
use crate::source::contract::{Sink, SinkError, Stream};
use crate::source::released::positions as released;
use crate::source::state::State;
use crate::store::{SourceId, SourceKind};

/// As a place in the partition, with the digest for the row.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Witness(u64);

impl Witness {
    pub fn of(message: &BorrowedMessage<'_>) -> Self {
        let time = message.timestamp().to_millis().unwrap_or(0) as u64;
        let digest = xxhash_rust::xxh3::xxh3_64_with_seed(message.payload().unwrap_or_default(), time);
        Self(place_of(message.offset() as u64, digest % MOST_ROWS + 1))
    }

    pub fn offset(self) -> u64 {
        offset_of(self.0)
    }
}

/// What the broker has of a partition now.
pub struct Findings {
    pub start: u64,
    pub end: u64,
    /// The messages at or after the witnesses' offsets, where those lie between the two.
    pub first: Option<Witness>,
    pub recent: Option<Witness>,
}

#[derive(Serialize, Deserialize)]
struct Saved {
    /// How often the offsets have started over. Each era has a position of its own.
    era: u64,
    first: Option<Witness>,
    recent: Option<Witness>,
}

impl State for Saved {}

pub struct Partition {
    name: SourceId,
    era: u64,
    pub stream: Stream,
    /// The first offset that is not wholly stored.
    pub next: u64,
    pub first: Option<Witness>,
    pub recent: Option<Witness>,
}

impl Partition {
    pub fn load((topic, number): &Key, sink: &dyn Sink) -> Result<Self, SinkError> {
        let label = format!("topic {topic}, partition {number}");
        let name = SourceId::named(SourceKind::File, format!("kafka {topic} {number}"));
        let Saved { era, first, recent } = match Saved::load(name, sink)? {
            Some(saved) => saved,
            None => {
                let (era, [first, recent]) = released::witnesses(name, sink)?;
                Saved { era, first: first.map(Witness), recent: recent.map(Witness) }
            }
        };
        let id = name.child(era.to_le_bytes());
        let next = offset_of(sink.position(id)?);
        Ok(Self { name, era, stream: Stream { id, name: label, file: None }, next, first, recent })
    }

    /// For [`Sink::save_states`], once the witnesses' messages are stored. `None` before any has been read.
    pub fn state(&self) -> Option<(SourceId, Vec<u8>)> {
        let Self { name, era, first, recent, .. } = *self;
        first.or(recent).map(|_| Saved { era, first, recent }.under(name))
    }

    /// Settles where reading goes on. Returns what the user must know of it.
    pub fn resume(&mut self, key: &Key, found: &Findings, sink: &dyn Sink) -> Result<Option<String>, SinkError> {
        let Self { next, .. } = *self;
        let Findings { start, end, .. } = *found;
        let is_other = |known: Option<Witness>, now: Option<Witness>| {
            known.zip(now).is_some_and(|(known, now)| known.offset() == now.offset() && known != now)
        };
        let is_same_log = self.first.is_some() && self.first == found.first;
        if next == 0 {
            self.next = start;
            Ok(None)
        } else if end < next && is_same_log {
            self.start_era(key, end, self.first, sink)?;
            Ok(Some(format!(
                "has been cut back from offset {next} to {end}; the rows stay stored, and reading goes on from there"
            )))
        } else if end < next || is_other(self.first, found.first) || is_other(self.recent, found.recent) {
            self.start_era(key, start, None, sink)?;
            Ok(Some(format!(
                "is not the log that was stored up to offset {next}, so the topic has been made anew; it is read from \
                 its start, and any messages that both logs have are stored twice"
            )))
        } else if start > next {
            sink.advance(self.stream.id, place_of(start, 0))?;
            self.next = start;
            Ok(Some(format!(
                "has dropped the offsets {next} to {} before they were read; their rows are lost",
                start - 1
            )))
        } else if self.recent.is_some_and(|it| it.offset() >= start && self.recent != found.recent) && !is_same_log {
            Ok(Some(format!(
                "no longer has a message that was stored; reading goes on at offset {next}, which is right for a \
                 compacted topic, and skips the messages before it if the topic has been made anew"
            )))
        } else {
            Ok(None)
        }
    }

    fn start_era(&mut self, key: &Key, next: u64, first: Option<Witness>, sink: &dyn Sink) -> Result<(), SinkError> {
        let era = self.era + 1;
        sink.advance(self.name.child(era.to_le_bytes()), place_of(next, 0))?;
        sink.save_states(vec![Saved { era, first, recent: None }.under(self.name)])?;
        *self = Self::load(key, sink)?;
        Ok(())
    }
}
