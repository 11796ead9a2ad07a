//! Parsers for option values. A refusal states the rule.

use std::time::Duration;

use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use serde::Serialize;

use crate::model::export::Format;
use crate::problem::{Constraint, Penalty};
use crate::rows::Label;

/// A choice among `choices`, each under the name that it has in a model's options.
pub fn one_of<T: Serialize + Copy + Send + Sync>(choices: &'static [T]) -> impl TypedValueParser<Value = T> {
    explained(choices, |_| None)
}

pub fn export_format() -> impl TypedValueParser<Value = Format> {
    explained(&Format::ALL, |format| match format {
        Format::Onnx => Some("ONNX with a dense input, or with indices and values if the model is too wide for that"),
        Format::OnnxSparse => Some("ONNX with an input of indices and values"),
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

fn number(text: &str, rule: &str, fits: impl Fn(f64) -> bool) -> Result<f64, String> {
    text.trim().parse().ok().filter(|&number| fits(number)).ok_or_else(|| format!("expected {rule}"))
}

pub fn l2(text: &str) -> Result<Penalty, String> {
    if text == "auto" {
        return Ok(Penalty::Auto);
    }
    number(text, "auto, 0, or a number from 1e-100 to 1e100", |l2| l2 == 0.0 || (1e-100..=1e100).contains(&l2))
        .map(Penalty::Fixed)
}

pub fn positive(text: &str) -> Result<f64, String> {
    number(text, "a number above 0", |number| number > 0.0 && (number as f32).is_finite())
}

pub fn tolerance(text: &str) -> Result<f64, String> {
    number(text, "a number from 0 up to 1", |share| (0.0..1.0).contains(&share))
}

pub fn fraction(text: &str) -> Result<f64, String> {
    number(text, "a number between 0 and 1", |share| share > 0.0 && share < 1.0)
}

pub fn count(text: &str) -> Result<usize, String> {
    number(text, "a whole number from 1 to 2000000000", |count| count.fract() == 0.0 && (1.0..=2e9).contains(&count))
        .map(|count| count as usize)
}

pub fn label(text: &str) -> Result<Label, String> {
    Some(Label::parse(text)).filter(|_| !text.trim().is_empty()).ok_or_else(|| "a label cannot be empty".into())
}

/// `LABEL=WEIGHT`, or `None` for `balanced`.
pub type ClassWeight = Option<(Label, f64)>;

pub fn class_weight(text: &str) -> Result<ClassWeight, String> {
    const RULE: &str = "balanced, or LABEL=WEIGHT with a weight of 0 or more";
    if text == "balanced" {
        return Ok(None);
    }
    let (name, weight) = text.rsplit_once('=').unwrap_or((text, ""));
    Ok(Some((label(name)?, number(weight, RULE, |weight| weight >= 0.0 && (weight as f32).is_finite())?)))
}

pub fn bound(text: &str) -> Result<(String, (f64, f64)), String> {
    let mut parts = text.rsplitn(3, ':');
    let mut end = || parts.next()?.trim().parse().ok();
    let range = end().zip(end()).map(|(high, low)| (low, high)).filter(|&(low, high)| Constraint::is_range(low, high));
    parts
        .next()
        .map(str::to_owned)
        .zip(range)
        .ok_or_else(|| "expected FEATURE:LO:HI with LO at most HI, such as age:0:inf".into())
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
    let (amount, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let unit = unit.to_ascii_lowercase();
    let base: f64 = if unit.contains('i') { 1024.0 } else { 1000.0 };
    let power =
        ["", "k", "m", "g", "t"].iter().position(|prefix| *prefix == unit.trim_end_matches('b').trim_end_matches('i'));
    let bytes = amount.trim().parse::<f64>().ok().zip(power).map(|(amount, power)| amount * base.powi(power as i32));
    bytes
        .filter(|&bytes| bytes >= 1.0)
        .map(|bytes| bytes as u64)
        .ok_or_else(|| "expected a size such as 500MB or 20GiB".into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_and_bounds_read_as_written() {
        assert_eq!(["12", "1.5kB", "2 MiB", "3G"].map(bytes), [12, 1500, 2 << 20, 3_000_000_000].map(Ok));
        assert!(["", "0", "5 apples", "-1MB"].map(bytes).iter().all(Result::is_err));
        assert_eq!(bound("a:b:-1:inf"), Ok(("a:b".into(), (-1.0, f64::INFINITY))));
        assert!(["a:1:0", "0:1", "a:nan:1"].map(bound).iter().all(Result::is_err));
    }
}
