//! Text values as one-hot features.

use super::roles::{FEATURE_COLUMNS, TIME_COLUMN};
use crate::rows::{BatchBuilder, Fault, quoted};
use crate::warnings::Warnings;

/// Adds one value of a text column to the open row.
pub fn add_category(column: &str, text: &str, warnings: &Warnings, out: &mut BatchBuilder) -> Result<(), Fault> {
    let text = text.trim();
    if text.starts_with(|first: char| first == '-' || first.is_ascii_digit()) {
        warn_if_time(column, text, warnings);
    }
    out.category_cell(column, text)
}

/// Codes can look like times too, so this cannot be an error.
fn warn_if_time(column: &str, text: &str, warnings: &Warnings) {
    if let [_, _, _, _, b'-', _, _, b'-', _, _, b'T' | b' ', _, _, b':', ..] = text.as_bytes() {
        let message = format!(
            "{} holds the text {}, so it is read as categories; \
             if it is a time, name it in {TIME_COLUMN}, or choose {FEATURE_COLUMNS}",
            quoted(column),
            quoted(text)
        );
        warnings.add("time as text", column, message);
    }
}
