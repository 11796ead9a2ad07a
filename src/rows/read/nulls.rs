//! Words that stand for a null in a column of numbers. Among other words they are categories.

/// In any letter case.
const NULL_WORDS: [&str; 19] = [
    "", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "nat", "null", "none", "missing", "\\n", "?", "-", "--",
    ".", "\u{2013}", "\u{2014}",
];

pub fn is_null_word(text: &str) -> bool {
    let is_spreadsheet_error = text.starts_with('#') && text.ends_with(['!', '?']);
    is_spreadsheet_error || NULL_WORDS.iter().any(|word| text.eq_ignore_ascii_case(word))
}
