//! Parsers for option values. A refusal states the rule.

use std::time::Duration;

use bytesize::ByteSize;
use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::format::{FileFormat, TimeFormat};
use crate::learner::ranges::{self, Range};
use crate::model::export::Format;
use crate::problem::{Constraint, Penalty};
use crate::rows::Label;

/// More threads than this are surely a slip.
const MOST_THREADS: usize = 1024;

/// A variant under the name that it has in a model's options.
pub fn choice<T: DeserializeOwned>(text: &str) -> Result<T, String> {
    serde_json::from_value(text.into()).map_err(|error| error.to_string())
}

pub fn switch(text: &str) -> Result<bool, String> {
    text.to_lowercase().parse().map_err(|_| "expected true or false".into())
}

pub fn export_format() -> impl TypedValueParser<Value = Format> {
    explained(&Format::ALL, |format| match format {
        Format::Onnx => Some("ONNX with a dense input, or with indices and values if the model is too wide for that"),
        Format::OnnxSparse => Some("ONNX with an input of indices and values"),
        _ => None,
    })
}

pub fn file_format() -> impl TypedValueParser<Value = FileFormat> {
    explained(&FileFormat::ALL, |format| match format {
        FileFormat::Csv => Some("With any separator, and a header"),
        FileFormat::Json => Some("An object a line"),
        _ => None,
    })
}

fn explained<T: Serialize + Copy + Send + Sync>(
    choices: &'static [T],
    help: fn(T) -> Option<&'static str>,
) -> impl TypedValueParser<Value = T> {
    let name = |choice: &T| serde_json::json!(choice).as_str().unwrap_or_default().to_owned();
    let possible = choices.iter().map(|choice| match help(*choice) {
        Some(help) => PossibleValue::new(name(choice)).help(help),
        None => PossibleValue::new(name(choice)),
    });
    PossibleValuesParser::new(possible)
        .map(move |chosen| *choices.iter().find(|choice| name(choice) == chosen).expect("clap has checked the name"))
}

fn number(text: &str, range: Range) -> Result<f64, String> {
    let number = text.trim().parse().ok();
    number.filter(|&number| (range.holds)(number)).ok_or_else(|| format!("expected {}", range.expected))
}

pub fn l2(text: &str) -> Result<Penalty, String> {
    if text == "auto" { Ok(Penalty::Auto) } else { number(text, ranges::L2).map(Penalty::Fixed) }
}

pub fn positive(text: &str) -> Result<f64, String> {
    number(text, ranges::POSITIVE)
}

pub fn tolerance(text: &str) -> Result<f64, String> {
    number(text, ranges::TOLERANCE)
}

pub fn fraction(text: &str) -> Result<f64, String> {
    number(text, ranges::FRACTION)
}

pub fn count(text: &str) -> Result<usize, String> {
    number(text, ranges::COUNT).map(|count| count as usize)
}

pub fn whole(text: &str) -> Result<u64, String> {
    text.parse().map_err(|_| "expected a whole number of 0 or more".into())
}

pub fn threads(text: &str) -> Result<usize, String> {
    let count = text.parse().ok().filter(|&count| count <= MOST_THREADS);
    count.ok_or_else(|| format!("expected a whole number from 0 to {MOST_THREADS}"))
}

pub fn time_format(text: &str) -> Result<String, String> {
    TimeFormat::check(text).map(|()| text.to_owned())
}

pub fn label(text: &str) -> Result<Label, String> {
    Some(Label::parse(text)).filter(|_| !text.trim().is_empty()).ok_or_else(|| "a label cannot be empty".into())
}

/// `LABEL=WEIGHT`, or `None` for `balanced`.
pub type ClassWeight = Option<(Label, f64)>;

pub fn class_weight(text: &str) -> Result<ClassWeight, String> {
    if text == "balanced" {
        return Ok(None);
    }
    let (name, weight) = text.rsplit_once('=').unwrap_or((text, ""));
    Ok(Some((label(name)?, number(weight, ranges::CLASS_WEIGHT)?)))
}

pub fn bound(text: &str) -> Result<(String, (f64, f64)), String> {
    let parsed = || {
        let (rest, high) = text.rsplit_once(':')?;
        let (feature, low) = rest.rsplit_once(':')?;
        let low = low.trim().parse().ok()?;
        let high = high.trim().parse().ok()?;
        Constraint::is_range(low, high).then(|| (feature.to_owned(), (low, high)))
    };
    parsed().ok_or_else(|| "expected FEATURE:LO:HI with LO at most HI, such as age:0:inf".into())
}

pub fn duration(text: &str) -> Result<Duration, String> {
    let parsed = text
        .parse()
        .ok()
        .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok())
        .or_else(|| humantime::parse_duration(text).ok());
    parsed.filter(|time| time.as_millis() > 0).ok_or_else(|| "expected a duration such as 30s, 5m or 90d".into())
}

pub fn bytes(text: &str) -> Result<u64, String> {
    let text = text.trim().trim_start_matches('+');
    let size = text.parse().or_else(|_| format!("{text}B").parse()).map(|size: ByteSize| size.as_u64());
    size.ok().filter(|&bytes| bytes >= 1).ok_or_else(|| "expected a size such as 500MB or 20GiB".into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_and_bounds_read_as_written() {
        assert_eq!(["12", "1.5kB", "2 MiB", "3G"].map(bytes), [12, 1500, 2 << 20, 3_000_000_000].map(Ok));
        assert_eq!(["7b", "1.5", "+2k", "1Gi", "2tb"].map(bytes), [7, 1, 2000, 1 << 30, 2_000_000_000_000].map(Ok));
        assert!(["", "0", "5 apples", "-1MB"].map(bytes).iter().all(Result::is_err));
        assert_eq!(bound("a:b:-1:inf"), Ok(("a:b".into(), (-1.0, f64::INFINITY))));
        assert!(["a:1:0", "0:1", "a:nan:1"].map(bound).iter().all(Result::is_err));
    }
}
