//! Tells the kernel how mapped rows are about to be read, which matters once they exceed memory.
//!
//! A fault normally reads up to several MiB around it. A pass needs that. In a sweep it would push out the
//! very rows that are being visited, and read the store many times over.

use std::ops::Range;

use rustix::mm::{Advice, madvise};

/// Records this near each other get their advice in one call. A wider gap makes fewer calls, but may
/// advise on memory that holds no rows.
const GAP: usize = 1 << 20;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Access {
    InOrder,
    AtRandom,
}

pub(crate) fn advise<'a>(records: impl Iterator<Item = &'a [u8]>, access: Access) {
    let advice = if access == Access::AtRandom { Advice::Random } else { Advice::Normal };
    for span in spans(records) {
        let lead = span.start.addr() % rustix::param::page_size();
        let len = span.end.addr() - span.start.addr() + lead;
        // SAFETY: neither advice changes any memory's content or validity, and a refusal is harmless.
        let _ = unsafe { madvise(span.start.wrapping_sub(lead).cast_mut().cast(), len, advice) };
    }
}

fn spans<'a>(records: impl Iterator<Item = &'a [u8]>) -> Vec<Range<*const u8>> {
    let mut spans: Vec<Range<*const u8>> = Vec::new();
    for record in records.map(<[u8]>::as_ptr_range) {
        match spans.last_mut() {
            Some(last) if record.start.addr().wrapping_sub(last.end.addr()) < GAP => last.end = record.end,
            _ => spans.push(record),
        }
    }
    spans
}

#[cfg(test)]
#[test]
fn only_records_that_follow_closely_share_a_span() {
    let bytes = vec![0; 3 * GAP];
    let found = spans([0..8, 20..30, 2 * GAP..3 * GAP, 40..50].map(|record| &bytes[record]).into_iter());
    assert_eq!(found, [0..30, 2 * GAP..3 * GAP, 40..50].map(|span| bytes[span].as_ptr_range()));
}
