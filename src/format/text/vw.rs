//! Vowpal Wabbit's simple-label text: `[label [importance]] [tag]|namespace[:scale] name[:value] ...`.
//!
//! Nothing is hashed. A feature is `name` in the default namespace and `namespace^name` in another.

use std::fmt::Write;

use super::libsvm::{self, is_blank};
use crate::rows::{BatchBuilder, Cause, Fault, Feature, quoted};

/// Reads a line whose first `|` is at `bar`, and returns its tag.
pub fn parse<'a>(line: &'a [u8], bar: usize, row: &mut BatchBuilder) -> Result<&'a [u8], Fault> {
    let tag = head(&line[..bar], row)?;
    let body = leading_pairs(&line[bar + 1..], row)?;
    if body.is_empty() {
        return Ok(tag);
    }
    let body = str::from_utf8(body)
        .map_err(|_| Cause::Syntax.fault("the feature names are not UTF-8 text; save the file as UTF-8"))?;
    if body.contains('\r') {
        return Err(Cause::Syntax.fault("a carriage return stands inside the line"));
    }
    let mut name = String::new();
    for section in body.split('|') {
        namespace(section, &mut name, row)?;
    }
    Ok(tag)
}

/// Reads the `id:value` pairs that open the default namespace, in one pass over their bytes. Returns what is left,
/// from the blank before it.
fn leading_pairs<'a>(body: &'a [u8], row: &mut BatchBuilder) -> Result<&'a [u8], Fault> {
    if !body.first().is_some_and(|&byte| is_blank(byte)) {
        return Ok(body);
    }
    let mut rest = body;
    loop {
        rest = libsvm::skip_blanks(rest);
        let Some(&first) = rest.first() else { return Ok(rest) };
        match libsvm::pair(rest) {
            Some((id, value, after)) if first != b'0' => {
                row.feature(Feature::Id(id), value)?;
                rest = after;
            }
            _ => return Ok(&body[body.len() - rest.len() - 1..]),
        }
    }
}

/// Whether a tag, on a line with no label and no features, asks for a checkpoint.
pub fn is_save(tag: &[u8]) -> bool {
    tag == b"save" || (tag.starts_with(b"save_") && !tag.iter().any(|&byte| is_blank(byte)))
}

/// Whether a line that starts with # starts with a tag, as `#12|f a` does, and so is no comment.
pub fn starts_with_tag(line: &[u8]) -> bool {
    let word = line.split(|&byte| is_blank(byte)).next().unwrap_or_default();
    memchr::memchr(b'|', word).is_some_and(|bar| word[..bar].iter().any(u8::is_ascii_alphanumeric))
}

fn head<'a>(text: &'a [u8], row: &mut BatchBuilder) -> Result<&'a [u8], Fault> {
    let mut words = text.split(|&byte| is_blank(byte)).filter(|word| !word.is_empty());
    let touches_bar = text.last().is_some_and(|&byte| !is_blank(byte));
    let mut tag: &[u8] = b"";
    if let Some(last) = words.clone().next_back().filter(|last| touches_bar || last.starts_with(b"'")) {
        words.next_back();
        tag = last.strip_prefix(b"'").unwrap_or(last);
    }
    if tag.iter().any(u8::is_ascii_control) {
        return Err(Cause::Syntax.fault(format!("the tag {} holds a control character", quoted(tag))));
    }
    if let Some(label) = words.next() {
        if label.contains(&b':') {
            return Err(Cause::Label.fault(format!("{} is not a simple label", quoted(label))));
        }
        libsvm::label(label, row)?;
    }
    if let Some(importance) = words.next() {
        row.weight(number(importance, "importance")?)?;
    }
    if let Some(base) = words.next()
        && (number(base, "base prediction")? != 0.0 || words.next().is_some())
    {
        return Err(Cause::Syntax.fault("only a label, an importance and a tag may stand before the first |"));
    }
    Ok(tag)
}

fn number(word: &[u8], what: &str) -> Result<f64, Fault> {
    fast_float2::parse(word).map_err(|_| Cause::Syntax.fault(format!("the {what} {} is not a number", quoted(word))))
}

fn namespace(section: &str, name: &mut String, row: &mut BatchBuilder) -> Result<(), Fault> {
    let mut words = section.split([' ', '\t']);
    let title = words.next().unwrap_or_default();
    let (space, scale) = match title.split_once(':') {
        Some(("", _)) => return Err(Cause::Syntax.fault("a namespace with a scale needs a name")),
        Some((space, scale)) => (space, number(scale.as_bytes(), "namespace scale")?),
        None => (title, 1.0),
    };
    let mut unnamed = 0u64;
    for word in words.filter(|word| !word.is_empty()) {
        if space.is_empty()
            && !word.starts_with('0')
            && let Some((id, value, _)) = libsvm::pair(word.as_bytes())
        {
            row.feature(Feature::Id(id), value)?;
            continue;
        }
        let (key, value) = word.split_once(':').unwrap_or((word, "1"));
        let parsed = fast_float2::parse::<f64, _>(value).ok();
        if let Some(value) = parsed
            && space.is_empty()
            && !key.is_empty()
        {
            row.feature(Feature::parse(key), value)?;
            continue;
        }
        // VW would read the number at the start and drop the rest of the line.
        if parsed.is_none() && value.bytes().next().is_none_or(|first| b"0123456789+-.".contains(&first)) {
            return Err(Cause::Syntax.fault(format!("the value in {} is not a number", quoted(word))));
        }
        name.clear();
        if !space.is_empty() {
            name.extend([space, "^"]);
        }
        match parsed {
            None => name.extend([key, "=", value]),
            Some(_) if key.is_empty() => {
                write!(name, "{unnamed}").expect("a String takes any text");
                unnamed += 1;
            }
            Some(_) => name.push_str(key),
        }
        row.feature(Feature::parse(name), parsed.map_or(1.0, |value| value * scale))?;
    }
    Ok(())
}

#[cfg(test)]
proptest::proptest! {
    #![proptest_config(crate::testing::seeded(2000))]
    #[test]
    fn leading_pairs_are_read_as_any_others(body in "([ \t]{1,2}[0-9]{1,2}:[0-9][.]?[0-9]?){0,3}[ \t|:a01.]{0,6}") {
        let read = |bars: &str| {
            let batch = crate::testing::batch(&format!("1 {bars}{body} 5:2\n"), 0);
            let entries = batch.rows().flat_map(|row| row.entries()).map(|entry| format!("{entry:?}"));
            entries.chain(batch.rejections.iter().map(|bad| bad.fault.to_string())).collect::<Vec<_>>()
        };
        proptest::prop_assert_eq!(read("|"), read("||"));
    }
}
