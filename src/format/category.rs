//! Text values as one-hot features.

use super::roles::{FEATURE_COLUMNS, TIME_COLUMN};
use crate::rows::{Feature, quoted};
use crate::warnings::Warnings;

/// The feature for one value of a text column, whose name is built in `buffer`.
pub fn one_hot<'a>(column: &str, category: &str, buffer: &'a mut String, warnings: &Warnings) -> Feature<'a> {
    let category = category.trim();
    if category.starts_with(|first: char| first == '-' || first.is_ascii_digit()) {
        warn_if_number_or_time(column, category, warnings);
    }
    buffer.clear();
    buffer.extend([column, "=", category]);
    Feature::Name(buffer)
}

/// Versions and codes look like numbers and times too, so neither can be an error.
fn warn_if_number_or_time(column: &str, category: &str, warnings: &Warnings) {
    let is_digits = |text: &str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
    let warn = |advice: std::fmt::Arguments<'_>| {
        let (name, text) = (quoted(column), quoted(category));
        warnings.add(
            "odd text",
            column,
            format_args!("{name} holds the text {text}, so it is read as categories; {advice}"),
        );
    };
    let parts = category.trim_start_matches('-').split_once(['.', ',']);
    if parts.is_some_and(|(whole, part)| is_digits(whole) && is_digits(part)) {
        warn(format_args!("if it is meant as a number, store it as one"));
    } else if let [_, _, _, _, b'-', _, _, b'-', _, _, b'T' | b' ', _, _, b':', ..] = category.as_bytes() {
        warn(format_args!("if it is a time, name it in {TIME_COLUMN}, or choose {FEATURE_COLUMNS}"));
    }
}
