//! Dropping whole old segments. It takes effect by a new base.

use std::collections::VecDeque;
use std::time::Duration;

use crate::rows::Millis;
use crate::store::error::WriteError;
use crate::store::log::segments::Segment;
use crate::store::options::{Retention, SEGMENTS_PER_LIMIT};
use crate::store::state::positions::DROPPED_GAPS;
use crate::store::write::store::Store;

impl Store {
    /// Drops the segments that are past a limit, on a full disk too. Call it between commits.
    pub fn apply_retention(&mut self, now: Millis) -> Result<(), WriteError> {
        self.drop_expired(now)?;
        // Takes room for the next base before another writer does. If there is none, the next commit says so.
        let base_len = self.base_len(0);
        let _ = self.base.spare.hold(&*self.log.disk, base_len).and_then(|()| self.base.hold(&mut self.log, base_len));
        Ok(())
    }

    fn drop_expired(&mut self, now: Millis) -> Result<(), WriteError> {
        let retention = self.options.retention;
        if retention.is_due_to_seal(self.log.segments.active(), now) {
            self.log.roll()?;
        }
        let expired = retention.count_expired(&self.log.segments.list, now);
        if expired == 0 {
            return Ok(());
        }
        let kept = self.log.segments.list[expired].header;
        let mut positions = self.state.positions.clone();
        positions.forget_requests_before(kept.first_sequence);
        // A draft whose adoption failed may lie in the log until the next roll, and use any feature.
        let may_free = kept.first_row > self.rows().start && !self.log.is_rolling();
        let freed = self.names.last_use.free(&self.vocabulary().features, kept.first_row).filter(|_| may_free);
        positions.advance(DROPPED_GAPS, self.state.gaps.before(kept.first_row), kept.first_sequence);
        self.replace_base(kept.first_sequence, positions, freed)?;
        // The base has taken effect. A segment that cannot be removed now is removed at the next start.
        let removed = self.log.remove_oldest(expired);
        self.state.drop_before(&self.log.segments.list[0]);
        removed
    }
}

impl Retention {
    /// Whether the active segment has been open for its share of the age limit.
    fn is_due_to_seal(self, active: &Segment, now: Millis) -> bool {
        match (self.age, active.arrivals) {
            (Some(age), Some(arrivals)) => is_older(arrivals.first, age / SEGMENTS_PER_LIMIT, now),
            _ => false,
        }
    }

    /// How many of the oldest segments are past a limit. The last, which is active, never is.
    fn count_expired(self, segments: &VecDeque<Segment>, now: Millis) -> usize {
        let mut kept_bytes: u64 = segments.iter().map(|segment| segment.len).sum();
        let mut expired = 0;
        for segment in segments.range(..segments.len() - 1) {
            let is_too_much = self.bytes.is_some_and(|bytes| kept_bytes > bytes);
            let is_too_old = match (self.age, segment.arrivals) {
                (Some(age), Some(arrivals)) => is_older(arrivals.last, age, now),
                // It has no rows, and must not shield the segments behind it.
                (Some(_), None) => true,
                (None, _) => false,
            };
            if !is_too_much && !is_too_old {
                break;
            }
            kept_bytes -= segment.len;
            expired += 1;
        }
        expired
    }
}

fn is_older(arrival: Millis, age: Duration, now: Millis) -> bool {
    i128::from(now) - i128::from(arrival) > age.as_millis() as i128
}
