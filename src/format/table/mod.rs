//! Arrow tables into batches, whether they came from Parquet or from an IPC stream.

mod columns;
mod converter;
mod features;
mod ids;
mod layout;
mod pandas;
mod period;
mod shape;
mod small_numbers;

pub use columns::tally_dates;
pub use converter::{BATCH_ROWS, BATCH_VALUES, Converter};
pub use shape::{is_text, value_type};
