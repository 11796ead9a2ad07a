//! Dropping whole old segments. Nothing is dropped unless a limit is set.

use std::time::Duration;

use super::disk::write_atomically;
use super::{Store, WriteError, base};
use crate::rows::Millis;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Retention {
    /// Counted from when a row arrived.
    pub age: Option<Duration>,
    pub bytes: Option<u64>,
}

/// A limit is split over this many segments, so that dropping one loses only a small part.
const PARTS: u64 = 8;

impl Store {
    pub(super) fn segment_bytes(&self) -> u64 {
        self.options
            .retention
            .bytes
            .map_or(u64::MAX, |bytes| bytes / PARTS)
            .clamp(128, self.options.segment_bytes.max(128))
    }

    /// Drops the segments that are past a limit. Call it between commits.
    pub fn apply_retention(&mut self, now: Millis) -> Result<(), WriteError> {
        let Retention { age, bytes } = self.options.retention;
        let is_older = |arrival: Millis, parts: u64| {
            age.is_some_and(|age| i128::from(now) - i128::from(arrival) > (age.as_millis() / u128::from(parts)) as i128)
        };
        if self.log.active().arrivals.is_some_and(|[first, _]| is_older(first, PARTS)) {
            self.log.roll()?;
        }
        let mut left = self.bytes();
        let sealed = self.log.segments.iter().take(self.log.segments.len() - 1);
        let expired = sealed.take_while(|segment| {
            let too_much = bytes.is_some_and(|bytes| left > bytes);
            left -= segment.len;
            too_much || segment.arrivals.is_some_and(|[_, last]| is_older(last, 1))
        });
        let dropped = expired.count();
        if dropped == 0 {
            return Ok(());
        }

        let failed = |error: std::io::Error| WriteError::Failed(error.to_string());
        let first_sequence = self.log.segments[dropped].header.first_sequence;
        let mut positions = self.positions.clone();
        positions.forget_requests_before(first_sequence);
        let content = base::encode(self.log.salt, first_sequence, &self.vocabulary, &positions);
        write_atomically(&*self.log.disk, &self.log.folder.join(base::FILE), &content).map_err(failed)?;
        self.positions = positions;
        // The base has taken effect. A segment that cannot be removed now is removed at the next start.
        let removals: Vec<_> =
            self.log.segments.drain(..dropped).map(|segment| self.log.disk.remove(&segment.path)).collect();
        removals.into_iter().try_for_each(|removal| removal.map_err(failed))
    }
}
