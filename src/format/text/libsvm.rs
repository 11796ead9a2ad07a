//! LIBSVM text: `[label] [qid:N] id:value ...`.

use crate::rows::{BatchBuilder, Cause, Fault, Feature, quoted};

/// Reads one trimmed line that has no comment.
pub fn parse(line: &[u8], row: &mut BatchBuilder) -> Result<(), Fault> {
    let (first, after) = split_word(line);
    let mut rest = line;
    if !first.contains(&b':') {
        label(first, row)?;
        if after.is_empty() {
            row.nothing_but_label();
        }
        rest = after;
    }
    loop {
        rest = skip_blanks(rest);
        if rest.is_empty() {
            return Ok(());
        }
        rest = match pair(rest) {
            Some((id, value, after)) => {
                row.feature(Feature::Id(id), value)?;
                after
            }
            None if rest.starts_with(b"qid:") => split_word(rest).1,
            None => return Err(bad_pair(split_word(rest).0)),
        };
    }
}

/// Takes a word as the row's label.
#[inline]
pub(crate) fn label(word: &[u8], row: &mut BatchBuilder) -> Result<(), Fault> {
    let number = match word {
        [digit @ b'0'..=b'9'] | [b'+', digit @ b'0'..=b'9'] => Some(f64::from(digit - b'0')),
        b"-1" => Some(-1.0),
        _ => fast_float2::parse(word).ok(),
    };
    if let Some(number) = number {
        return row.number_label(number);
    }
    match str::from_utf8(word) {
        Ok(text) if !text.contains([',', ';']) => row.text_label(text),
        Ok(_) => Err(Cause::Label.fault(format!("{} is not one label; a row takes exactly one", quoted(word)))),
        Err(_) => Err(Cause::Label.fault(format!("the label {} is not UTF-8 text", quoted(word)))),
    }
}

#[inline(always)]
pub(crate) fn is_blank(byte: u8) -> bool {
    byte == b' ' || byte == b'\t'
}

#[inline(always)]
pub(crate) fn skip_blanks(mut text: &[u8]) -> &[u8] {
    while let [b' ' | b'\t', rest @ ..] = text {
        text = rest;
    }
    text
}

#[inline(always)]
fn split_word(text: &[u8]) -> (&[u8], &[u8]) {
    text.split_at(text.iter().position(|&byte| is_blank(byte)).unwrap_or(text.len()))
}

/// Reads `id:value` from the start of `text`.
#[inline(always)]
pub(crate) fn pair(text: &[u8]) -> Option<(u64, f64, &[u8])> {
    let mut id = 0u64;
    let mut digits = 0;
    while let Some(digit @ 0..=9) = text.get(digits).map(|byte| byte.wrapping_sub(b'0')) {
        id = id.wrapping_mul(10).wrapping_add(digit.into());
        digits += 1;
    }
    // Up to 19 digits cannot have wrapped.
    if digits == 0 || digits > 19 {
        id = str::from_utf8(&text[..digits]).ok()?.parse().ok()?;
    }
    match &text[digits..] {
        // One-hot data is mostly this case.
        [b':', digit @ b'0'..=b'9', b' ', rest @ ..] => Some((id, f64::from(digit - b'0'), rest)),
        [b':', number @ ..] => {
            let (value, used) = short_decimal(number).or_else(|| fast_float2::parse_partial(number).ok())?;
            let rest = &number[used..];
            rest.first().is_none_or(|&byte| is_blank(byte)).then_some((id, value, rest))
        }
        _ => None,
    }
}

/// Reads up to 15 digits around one point. Both they and the power of ten are exact in `f64`, so
/// the one division rounds as a full parser does.
#[inline(always)]
fn short_decimal(text: &[u8]) -> Option<(f64, usize)> {
    const POWERS: [f64; 16] = [1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15];
    let mut digits = 0u64;
    let mut point = None;
    let mut len = 0;
    for &byte in text.iter().take(16) {
        match byte {
            b'0'..=b'9' => digits = 10 * digits + u64::from(byte - b'0'),
            b'.' if point.is_none() => point = Some(len + 1),
            b' ' => break,
            _ => return None,
        }
        len += 1;
    }
    (len < 16 && len > usize::from(point.is_some()))
        .then(|| (digits as i64 as f64 / POWERS[len - point.unwrap_or(len)], len))
}

#[cold]
fn bad_pair(word: &[u8]) -> Fault {
    let shown = quoted(word);
    Cause::Syntax.fault(match memchr::memchr(b':', word).map(|colon| &word[..colon]) {
        None => format!("expected id:value, found {shown}"),
        Some(id) if id.is_empty() || !id.iter().all(u8::is_ascii_digit) => {
            format!("the id in {shown} is not a whole number of 0 or more; put a | before named features")
        }
        Some(id) if String::from_utf8_lossy(id).parse::<u64>().is_err() => {
            format!("the id in {shown} is above 2^64 - 1")
        }
        Some(_) => format!("the value in {shown} is not a number"),
    })
}

#[cfg(test)]
proptest::proptest! {
    #![proptest_config(crate::testing::seeded(5000))]
    #[test]
    fn a_value_is_what_the_standard_parser_makes_of_it(number in "[-+]?[0-9]{0,9}[.]{0,2}[0-9]{0,9}(e-?[0-9])?", tail in "| 1:1|\t") {
        let found = pair(format!("7:{number}{tail}").as_bytes()).map(|(_, value, _)| value);
        proptest::prop_assert_eq!(found, number.parse::<f64>().ok());
    }
}
