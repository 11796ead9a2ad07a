//! What the store knows of a partition, and whether the broker's log is still the one that was read.
//!
//! An offset alone cannot tell that: a topic that is made anew counts from 0 again. So the store also has two
//! **witnesses**, the first message that was read and a recent one, each as its offset and a digest.

use rdkafka::Message;
use rdkafka::message::BorrowedMessage;

use super::client::Key;
use super::places::{MOST_ROWS, offset_of, place_of};
use crate::source::contract::{Sink, SinkError, Stream};
use crate::store::{SourceId, SourceKind};

/// As a place in the partition, with the digest for the row. It is never 0.
#[derive(Clone, Copy, PartialEq, Eq)]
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

pub struct Partition {
    /// Its position counts the times that the offsets have started over.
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
        let era = sink.position(name)?;
        let id = name.child(era.to_le_bytes());
        let witness = |which| sink.position(id.child(which)).map(|it| (it > 0).then_some(Witness(it)));
        let next = offset_of(sink.position(id)?);
        let stream = Stream { id, name: label, file: None };
        Ok(Self { name, era, stream, next, first: witness("first")?, recent: witness("recent")? })
    }

    /// The witnesses as positions. Their messages are stored.
    pub fn witnesses(&self) -> impl Iterator<Item = (SourceId, u64)> {
        let named = [("first", self.first), ("recent", self.recent)].into_iter();
        named.filter_map(|(which, witness)| Some((self.stream.id.child(which), witness?.0)))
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
            sink.advance(&[(self.stream.id, place_of(start, 0))])?;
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
        let id = self.name.child((self.era + 1).to_le_bytes());
        let first = first.map_or(0, |witness| witness.0);
        sink.advance(&[(id, place_of(next, 0)), (id.child("first"), first), (self.name, self.era + 1)])?;
        *self = Self::load(key, sink)?;
        Ok(())
    }
}
