//! The limits that a store is opened with.

use super::retention::Retention;
use crate::rows::limits;

/// Larger segments mean fewer files and mappings, but retention drops more rows at a time.
pub const DEFAULT_SEGMENT_BYTES: u64 = 64 << 20;
/// More than a segment's header, so that no segment is sealed while it is empty.
const MIN_SEGMENT_BYTES: u64 = 128;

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
    pub(super) fn most_bytes(&self) -> u64 {
        let retained = self.retention.bytes.map_or(u64::MAX, |bytes| bytes.saturating_add(self.sealed_bytes()));
        retained.min(self.quota_bytes.unwrap_or(u64::MAX))
    }

    /// The length at which a segment is sealed. Retention by size may shorten it.
    pub(super) fn sealed_bytes(&self) -> u64 {
        let for_retention = self.retention.max_segment_bytes().unwrap_or(u64::MAX);
        self.segment_bytes.min(for_retention).max(MIN_SEGMENT_BYTES)
    }
}
