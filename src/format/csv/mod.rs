//! CSV and TSV, as Arrow tables for the converter that Parquet goes through.
//!
//! The text is held whole and read twice. The first pass settles each column's type, decimal mark and order of
//! dates on all of its cells, so a fault in the input as a whole comes before any row.

mod arrays;
mod batches;
mod cell;
mod charset;
mod detect;
mod header;
mod kinds;
mod records;
mod tally;
#[cfg(test)]
mod tests;

pub use batches::CsvBatches;
pub use detect::{TextKind, detect};
