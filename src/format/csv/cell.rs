//! What one cell can mean.

/// What pandas, R, Excel and databases write for a null. Letter case counts, since `none` and `Na` are often meant.
#[inline]
pub fn is_null(cell: &str) -> bool {
    matches!(
        cell,
        "" | "NA"
            | "N/A"
            | "n/a"
            | "#N/A"
            | "#NA"
            | "<NA>"
            | "NaN"
            | "nan"
            | "-nan"
            | "NaT"
            | "NULL"
            | "null"
            | "None"
            | "\\N"
    )
}

/// A null among numbers, and a category among words.
pub fn is_placeholder(cell: &str) -> bool {
    let words =
        ["?", "-", "--", ".", "..", "\u{2013}", "\u{2014}", "na", "n.a.", "n/a", "nan", "none", "null", "missing"];
    let is_spreadsheet_error = cell.starts_with('#') && cell.ends_with(['!', '?']);
    is_spreadsheet_error || words.iter().any(|word| cell.eq_ignore_ascii_case(word))
}

pub fn flag(cell: &str) -> Option<bool> {
    if cell.eq_ignore_ascii_case("true") { Some(true) } else { cell.eq_ignore_ascii_case("false").then_some(false) }
}

/// The decimal mark. The other sign may then stand between thousands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mark {
    Point,
    Comma,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Look {
    Whole,
    /// A whole number that may not fit in 64 bits.
    Long,
    /// Digits after a leading zero, or too many for any number.
    Code,
    /// A number under this decimal mark alone.
    Only(Mark),
    /// One number under either mark.
    Same,
    /// Two different numbers, as `1.234` is. It holds the sign that it has.
    Either(Mark),
    NoNumber,
}

/// Up to this many digits fit an `i64`.
const SHORT_DIGITS: usize = 18;
/// And up to this many an Arrow decimal.
pub const LONG_DIGITS: u8 = 38;

#[inline]
pub fn look(cell: &str) -> Look {
    let digits = |text: &[u8]| text.iter().take_while(|byte| byte.is_ascii_digit()).count();
    let unsigned = cell.as_bytes().strip_prefix(b"-").unwrap_or(cell.as_bytes());
    let (whole, rest) = unsigned.split_at(digits(unsigned));
    match (whole, rest) {
        ([], _) => look_closely(cell),
        ([b'0', _, ..], []) if unsigned.len() == cell.len() => Look::Code,
        (_, []) if whole.len() <= SHORT_DIGITS => Look::Whole,
        (_, []) if whole.len() <= LONG_DIGITS.into() => Look::Long,
        (_, []) => Look::Code,
        (_, [sign @ (b'.' | b','), fraction @ ..]) if digits(fraction) == fraction.len() => {
            let mark = if *sign == b'.' { Mark::Point } else { Mark::Comma };
            let may_be_thousands = fraction.len() == 3 && whole.len() <= 3 && whole[0] != b'0';
            if may_be_thousands { Look::Either(mark) } else { Look::Only(mark) }
        }
        _ => look_closely(cell),
    }
}

fn look_closely(cell: &str) -> Look {
    // No number starts with a letter, but for infinity.
    if cell.starts_with(|first: char| first.is_ascii_alphabetic() && !matches!(first, 'i' | 'I')) {
        return Look::NoNumber;
    }
    match (number(cell, Mark::Point), number(cell, Mark::Comma)) {
        (None, None) => Look::NoNumber,
        (Some(_), None) => Look::Only(Mark::Point),
        (None, Some(_)) => Look::Only(Mark::Comma),
        (Some(a), Some(b)) if a == b => Look::Same,
        _ => Look::Either(if cell.contains('.') { Mark::Point } else { Mark::Comma }),
    }
}

#[inline]
pub fn number(cell: &str, mark: Mark) -> Option<f64> {
    if (mark == Mark::Point || !cell.contains('.'))
        && let Ok(number) = fast_float2::parse::<f64, _>(cell)
    {
        return (!number.is_nan()).then_some(number);
    }
    formatted_number(cell, mark)
}

/// No spreadsheet shows a number in more bytes than this.
const FORMATTED_BYTES: usize = 64;

/// A number as a spreadsheet shows it: `1.234,5`, `$1,200`, `12%`, or a negative one as `(5)` or `5-`.
fn formatted_number(cell: &str, mark: Mark) -> Option<f64> {
    if cell.len() > FORMATTED_BYTES || cell.as_bytes().first()?.is_ascii_alphabetic() {
        return None;
    }
    let is_unit = |c: char| matches!(c, '$' | '€' | '£' | '¥' | '₹' | '%') || c.is_whitespace();
    let cell = cell.trim_matches(is_unit);
    let negated = (cell.strip_prefix(['-', '\u{2212}']).or(cell.strip_suffix('-')))
        .or_else(|| cell.strip_prefix('(')?.strip_suffix(')'));
    let unsigned = negated.unwrap_or(cell.strip_prefix('+').unwrap_or(cell)).trim_matches(is_unit);
    let (decimal, other) = if mark == Mark::Point { ('.', ',') } else { (',', '.') };
    let (whole, fraction) = unsigned.split_once(decimal).unwrap_or((unsigned, ""));

    let between = whole.chars().find(|&c| c == other || matches!(c, ' ' | '\u{a0}' | '\u{202f}' | '\'' | '’'));
    if between.is_some_and(|between| !is_grouped(whole, between)) {
        return None;
    }
    let mut plain = [0; FORMATTED_BYTES + 1];
    let mut length = 0;
    for byte in whole.chars().filter(|&c| Some(c) != between).chain(['.']).chain(fraction.chars()) {
        plain[length] = u8::try_from(byte).ok()?;
        length += 1;
    }
    let number: f64 = fast_float2::parse(&plain[..length]).ok().filter(|_| !matches!(plain[0], b'-' | b'+'))?;
    Some(if negated.is_some() { -number } else { number })
}

/// Groups of three digits, or of two before the last as in India.
fn is_grouped(whole: &str, between: char) -> bool {
    let mut groups = whole.split(between);
    let first = groups.next().unwrap_or_default();
    let last = groups.next_back().unwrap_or_default();
    let is_middle = |group: &str| group.len() == 3 || (group.len() == 2 && between == ',');
    (1..=3).contains(&first.len()) && !first.starts_with('0') && last.len() == 3 && groups.all(is_middle)
}

/// Whether a cell that is no number is one with a unit after it, as `12 kg` is.
pub fn has_unit(cell: &str) -> bool {
    cell.split_once(' ').is_some_and(|(amount, unit)| !unit.contains(' ') && look(amount) != Look::NoNumber)
}
