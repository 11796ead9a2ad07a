//! A partition's messages into batches.

use std::borrow::Cow;

use bytes::Bytes;

use super::places::{MOST_ROWS, place_of};
use crate::format::{IPC_MARKER, Purpose, Reader, TableOptions, collect_bounded, parse_lines, reject_unlabelled};
use crate::rows::{Batch, Cause, Rejection};

/// The text of one batch. Each is parsed by one thread.
const TEXT_BYTES: usize = 256 << 10;
/// How much of a rejected message is kept.
const KEPT_BYTES: usize = 256;

/// Messages that follow each other, and become rows together.
pub enum Bundle {
    Lines {
        text: Vec<u8>,
        places: Vec<u64>,
        end: u64,
    },
    /// An Arrow stream or a JSON array.
    Table {
        offset: u64,
        bytes: Bytes,
    },
}

/// A JSON object may have been written over several lines.
fn as_lines(payload: &[u8]) -> Cow<'_, [u8]> {
    let text = payload.trim_ascii_end();
    let is_spread = memchr::memchr(b'\n', text).is_some()
        && text.starts_with(b"{")
        && serde_json::from_slice::<serde::de::IgnoredAny>(text).is_ok();
    if is_spread { text.iter().map(|&byte| if byte == b'\n' { b' ' } else { byte }).collect() } else { text.into() }
}

/// Adds a message to the last of the bundles, or starts another.
pub fn add(bundles: &mut Vec<Bundle>, offset: u64, payload: &[u8]) {
    let is_array =
        payload.trim_ascii_start().strip_prefix(b"[").is_some_and(|rest| rest.trim_ascii_start().starts_with(b"{"));
    // Avro and Protobuf from a schema registry start with a zero, and are refused as a whole.
    if payload.starts_with(&IPC_MARKER) || payload.starts_with(b"ARROW1") || is_array || payload.first() == Some(&0) {
        return bundles.push(Bundle::Table { offset, bytes: Bytes::copy_from_slice(payload) });
    }
    let lines = as_lines(payload);
    let count = memchr::memchr_iter(b'\n', &lines).count() as u64 + 1;
    if count > MOST_ROWS {
        return bundles.push(Bundle::Table { offset, bytes: Bytes::copy_from_slice(payload) });
    }
    if !matches!(bundles.last(), Some(Bundle::Lines { text, .. }) if text.len() < TEXT_BYTES) {
        bundles.push(Bundle::Lines { text: Vec::new(), places: Vec::new(), end: 0 });
    }
    if let Some(Bundle::Lines { text, places, end }) = bundles.last_mut() {
        text.extend_from_slice(&lines);
        text.push(b'\n');
        places.extend((1..=count).map(|row| place_of(offset, row)));
        *end = place_of(offset + 1, 0);
    }
}

impl Bundle {
    pub fn into_batches(self, table: &TableOptions) -> Vec<Batch> {
        let mut batches = match self {
            Self::Lines { text, places, end } => {
                let mut batch = parse_lines(Purpose::Learn, &text, 0, table, |_, _| ());
                batch.renumber(end, |line| Some(places[line as usize - 1]));
                vec![batch]
            }
            Self::Table { offset, bytes } => read_table(offset, bytes, table),
        };
        batches.iter_mut().for_each(reject_unlabelled);
        batches
    }
}

/// A message that is bad as a whole gives no row, and one rejection.
fn read_table(offset: u64, bytes: Bytes, table: &TableOptions) -> Vec<Batch> {
    let mut last = Batch::empty(place_of(offset + 1, 0));
    let cause = match Reader::from_body(bytes.clone(), table, Purpose::Learn).and_then(collect_bounded) {
        Ok(mut batches) if batches.last().is_none_or(|last| last.end <= MOST_ROWS) => {
            for batch in &mut batches {
                batch.renumber(place_of(offset, batch.end), |row| Some(place_of(offset, row)));
            }
            return batches.into_iter().chain([last]).collect();
        }
        Ok(_) => format!("it has more than {MOST_ROWS} rows"),
        Err(error) => error.to_string(),
    };
    let text = String::from_utf8_lossy(&bytes[..bytes.len().min(KEPT_BYTES)]).into_owned();
    last.rejections.push(Rejection { place: place_of(offset, 1), fault: Cause::Syntax.fault(cause), text });
    vec![last]
}
