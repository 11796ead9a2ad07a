//! Which whole old segments are to be dropped. None is unless a limit is set.

use std::collections::VecDeque;
use std::time::Duration;

use super::log::Segment;
use crate::rows::Millis;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Retention {
    /// Counted from when a row arrived.
    pub age: Option<Duration>,
    pub bytes: Option<u64>,
}

/// A limit is split over this many segments. With more, dropping one loses a smaller part, but there are more files.
const SEGMENTS_PER_LIMIT: u32 = 8;

impl Retention {
    pub(super) fn max_segment_bytes(self) -> Option<u64> {
        self.bytes.map(|bytes| bytes / u64::from(SEGMENTS_PER_LIMIT))
    }

    /// Whether the active segment has been open for its share of the age limit.
    pub(super) fn is_due_to_seal(self, active: &Segment, now: Millis) -> bool {
        match (self.age, active.arrivals) {
            (Some(age), Some(arrivals)) => is_older(arrivals.first, age / SEGMENTS_PER_LIMIT, now),
            _ => false,
        }
    }

    /// How many of the oldest segments are past a limit. The last, which is active, never is.
    pub(super) fn count_expired(self, segments: &VecDeque<Segment>, now: Millis) -> usize {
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
