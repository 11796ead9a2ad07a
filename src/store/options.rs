//! The limits that a store is opened with.

use std::time::Duration;

use crate::rows::limits;

/// Larger segments mean fewer files and mappings, but retention drops more rows at a time.
pub const DEFAULT_SEGMENT_BYTES: u64 = 64 << 20;
/// More than a segment's header, so that no segment is sealed while it is empty.
const MIN_SEGMENT_BYTES: u64 = 128;

/// Nothing is dropped unless a limit is set.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Retention {
    /// Counted from when a row arrived.
    pub age: Option<Duration>,
    pub bytes: Option<u64>,
}

/// A limit is split over this many segments. With more, dropping one loses a smaller part, but there are more files.
pub const SEGMENTS_PER_LIMIT: u32 = 8;

#[derive(Clone, Copy, Debug)]
pub struct StoreOptions {
    /// A segment is sealed once it is this long.
    pub segment_bytes: u64,
    /// Rows are refused while the segments hold this much.
    pub quota_bytes: Option<u64>,
    pub max_features: usize,
    pub retention: Retention,
}

impl Default for StoreOptions {
    fn default() -> Self {
        Self {
            segment_bytes: DEFAULT_SEGMENT_BYTES,
            quota_bytes: None,
            max_features: limits::DISTINCT_FEATURES,
            retention: Retention::default(),
        }
    }
}

impl StoreOptions {
    /// The most that the segments are expected to take at any moment, which a draft must not add to.
    pub fn most_bytes(&self) -> u64 {
        let retained = self.retention.bytes.map_or(u64::MAX, |bytes| bytes.saturating_add(self.sealed_bytes()));
        retained.min(self.quota_bytes.unwrap_or(u64::MAX))
    }

    /// The length at which a segment is sealed. Retention by size may shorten it.
    pub fn sealed_bytes(&self) -> u64 {
        let for_retention = self.retention.bytes.map_or(u64::MAX, |bytes| bytes / u64::from(SEGMENTS_PER_LIMIT));
        self.segment_bytes.min(for_retention).max(MIN_SEGMENT_BYTES)
    }
}
