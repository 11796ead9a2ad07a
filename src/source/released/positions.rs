//! A store of format 2 has no states. Its sources kept what they knew as positions, under names of their own.
//!
//! A source asks here when it finds no state, and what it saves from then on goes first.

use crate::source::contract::{Sink, SinkError};
use crate::store::SourceId;

/// A text's length had this many bits of a position, and in a claim its digest had the rest.
const LENGTH_BITS: u32 = 40;
const DIGEST_BITS: u32 = u64::BITS - LENGTH_BITS;

/// The length and the digest of a lineage's text.
pub fn claim(lineage: SourceId, sink: &dyn Sink) -> Result<(u64, u32), SinkError> {
    let position = sink.position(lineage.child("claim"))?;
    Ok((position >> DIGEST_BITS, (position % (1 << DIGEST_BITS)) as u32))
}

pub fn has_milestone(lineage: SourceId, digest: u64, sink: &dyn Sink) -> Result<bool, SinkError> {
    Ok(sink.position(lineage.child(digest.to_le_bytes()))? > 0)
}

/// Of the last text at a path.
pub fn text_length(texts: SourceId, sink: &dyn Sink) -> Result<u64, SinkError> {
    Ok(sink.position(texts)? % (1 << LENGTH_BITS))
}

/// The content, the rows and their digest of the last Parquet file at a path.
pub fn version(versions: SourceId, sink: &dyn Sink) -> Result<Option<(u128, u64, u64)>, SinkError> {
    let newest = sink.position(versions)?;
    if newest == 0 {
        return Ok(None);
    }
    let [high, low, rows, digest] = [0, 1, 2, 3].map(|word| sink.position(versions.child(format!("{newest} {word}"))));
    Ok(Some((u128::from(high?) << 64 | u128::from(low?), rows?, digest?)))
}

/// A partition's era, and its first and its recent witness.
#[cfg(feature = "kafka")]
pub fn witnesses(partition: SourceId, sink: &dyn Sink) -> Result<(u64, [Option<u64>; 2]), SinkError> {
    let era = sink.position(partition)?;
    let witness =
        |which| sink.position(partition.child(era.to_le_bytes()).child(which)).map(|it| (it > 0).then_some(it));
    Ok((era, [witness("first")?, witness("recent")?]))
}

/// The mark of the place where a Delta table was first seen.
#[cfg(feature = "delta")]
pub fn home(table: SourceId, sink: &dyn Sink) -> Result<Option<u64>, SinkError> {
    Ok(Some(sink.position(table.child("mark"))?).filter(|&mark| mark > 0))
}
