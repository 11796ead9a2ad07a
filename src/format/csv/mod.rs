//! CSV and TSV, as Arrow tables for the converter that Parquet goes through.
//!
//! The text is held whole, and cut into chunks. Each is scanned into plain numbers and distinct texts before any type
//! is known. Each column's type, decimal mark and order of dates is then settled on all of its cells, so a fault in the
//! input as a whole comes before any row. Only then do the scans become rows.

mod arrays;
mod batches;
mod cell;
mod charset;
mod column;
mod decimal;
mod delimiters;
mod detect;
mod distinct;
mod grid;
mod header;
mod kinds;
#[cfg(test)]
mod quick_tests;
mod records;
mod scan;
mod survey;
mod tally;
#[cfg(test)]
mod tests;

pub use batches::CsvBatches;
pub use detect::{TextKind, detect};
