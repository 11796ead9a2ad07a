//! A row's number in its partition: its message's offset, and below that its number in the message, from 1.

const ROW_BITS: u32 = 22;
pub const MOST_ROWS: u64 = (1 << ROW_BITS) - 1;

/// Row 0 of a message is the position after all earlier ones.
pub fn place_of(offset: u64, row: u64) -> u64 {
    offset << ROW_BITS | row
}

pub fn offset_of(place: u64) -> u64 {
    place >> ROW_BITS
}
