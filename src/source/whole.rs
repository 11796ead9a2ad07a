//! Storing a file whole: no row counts until all of it has been decoded, and its labels have passed.

use super::contract::{Counts, FINISHED, Sink, SinkError, Stream, Whole};
use super::labels::LabelCheck;
use crate::format::{FormatError, Reader};
use crate::rows::Batch;

/// A file whose rows fit in this is decoded, and then written. A larger one is written as it is decoded, into segments of
/// its own. A lower bound would make more and smaller segments.
const HELD_BYTES: usize = 16 << 20;
/// A file's size in memory is judged from the share read so far, but from no less than this.
const LEAST_SHARE: f64 = 0.1;

/// `look_at` sees each batch once, as it was read. `approve` is asked after the last, and before any row counts.
pub fn store_file(
    stream: &Stream,
    read: impl Fn() -> Result<Reader, FormatError>,
    mut look_at: impl FnMut(&Batch),
    approve: impl FnOnce() -> Result<(), SinkError>,
    sink: &dyn Sink,
) -> Result<Counts, SinkError> {
    let known = sink.position(stream.id)?;
    let is_new = |batch: &Result<Batch, SinkError>| !batch.as_ref().is_ok_and(|batch| batch.end <= known);
    let mut reader = read()?;
    let mut labels = LabelCheck::new(reader.declared_rows().unwrap_or(u64::MAX), sink.validator());
    let mut check = |batch: Result<Batch, FormatError>| Ok(labels.check(batch.inspect(&mut look_at)?)?);

    let mut held = Vec::new();
    let mut bytes = 0;
    let mut is_large = false;
    while !is_large && let Some(batch) = reader.next() {
        let batch: Batch = check(batch)?;
        bytes += batch.bytes();
        held.push(Ok(batch));
        is_large = bytes as f64 > HELD_BYTES as f64 * reader.progress().max(LEAST_SHARE);
    }
    let last = || Ok(Batch::empty(FINISHED));
    if !is_large {
        approve()?;
        return sink.store(stream, &mut held.into_iter().filter(is_new).chain([last()]));
    }
    let approved = std::iter::once_with(|| approve().and_then(|()| last()));
    match sink.store_whole(stream, &mut held.into_iter().chain(reader.map(check)).filter(is_new).chain(approved))? {
        Whole::Stored(counts) => Ok(counts),
        Whole::Sound { stored } => {
            let rest = sink.store(stream, &mut read()?.map(|batch| Ok(batch?)).filter(is_new).chain([last()]))?;
            Ok(Counts { stored: stored + rest.stored, ..rest })
        }
    }
}
