//! Formats with a line for each row: LIBSVM, VW and JSON.

#[cfg(feature = "daemon")]
pub mod appended;
pub mod chunks;
pub mod encoding;
pub mod json;
pub mod json_array;
pub mod libsvm;
pub mod lines;
pub mod vw;
pub mod write;
