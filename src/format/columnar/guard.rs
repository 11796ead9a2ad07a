//! Turns a decoder's panic into an error.

use std::cell::Cell;
use std::fmt::Display;
use std::panic::{AssertUnwindSafe, catch_unwind};

use crate::format::error::FormatError;

thread_local!(static GUARDED: Cell<bool> = const { Cell::new(false) });

/// Whether a panic on this thread will become an ordinary error, and so needs no report.
pub fn is_guarded_panic() -> bool {
    GUARDED.get()
}

/// Runs a decoder. The Arrow and Parquet crates can panic on malformed input.
pub fn guarded<T, E: Display>(format: &'static str, decode: impl FnOnce() -> Result<T, E>) -> Result<T, FormatError> {
    let outer = GUARDED.replace(true);
    let outcome = catch_unwind(AssertUnwindSafe(decode));
    GUARDED.set(outer);
    match outcome {
        Ok(result) => result.map_err(|error| FormatError::malformed(format, error)),
        Err(_) => Err(FormatError::malformed(format, "its structure is damaged")),
    }
}
