//! Labels as they came: numbers or text.

use std::cmp::Ordering;
use std::fmt;

use serde::{Deserialize, Serialize};

use super::names::dictionary::{Dictionary, Feature};
use super::read::rejection::{Cause, Fault, quoted};

/// A label. Numbers sort before text, so `1` is above `0` and `true` above `false`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
#[non_exhaustive]
pub enum Label {
    /// A class, or the amount that a regression predicts.
    Number(#[serde(serialize_with = "whole_if_possible")] f64),
    /// A class by name. Booleans are the texts `true` and `false`.
    Text(String),
}

fn whole_if_possible<S: serde::Serializer>(number: &f64, out: S) -> Result<S::Ok, S::Error> {
    if (*number as i64) as f64 == *number && number.abs() < 9e15 {
        out.serialize_i64(*number as i64)
    } else {
        out.serialize_f64(*number)
    }
}

impl Label {
    /// Reads a label as the readers do: `+1`, `1.0` and `1` are one label, as are `True` and `true`.
    pub fn parse(text: &str) -> Self {
        let text = text.trim();
        match fast_float2::parse::<f64, _>(text) {
            Ok(number) if number.is_finite() => Self::Number(number + 0.0),
            _ => Self::Text(canonical_text(text).to_owned()),
        }
    }

    /// Checks a line that is this label and nothing else. Any stray word would pass for a row with no
    /// features, so it must be one of the `classes`, or a boolean.
    pub(crate) fn check_alone(&self, classes: &[Self]) -> Result<(), Fault> {
        match self {
            Self::Text(word) if !classes.contains(self) && word != "true" && word != "false" => Err(Cause::Class
                .fault(format!(
                    "{} is one unknown word; if it is the label of a row with no features, name it in {}",
                    quoted(word),
                    crate::spelling::option("classes")
                ))),
            _ => Ok(()),
        }
    }

    pub(crate) fn order(&self, other: &Self) -> Ordering {
        match (self, other) {
            (Self::Number(a), Self::Number(b)) => a.total_cmp(b),
            (Self::Number(_), Self::Text(_)) => Ordering::Less,
            (Self::Text(_), Self::Number(_)) => Ordering::Greater,
            (Self::Text(a), Self::Text(b)) => a.cmp(b),
        }
    }
}

macro_rules! label_from_numbers {
    ($($number:ty),*) => {$(
        impl From<$number> for Label {
            fn from(number: $number) -> Self {
                Self::Number(number as f64 + 0.0)
            }
        }
    )*};
}
label_from_numbers!(f64, f32, i8, i16, i32, i64, isize, u8, u16, u32, u64, usize);

impl From<bool> for Label {
    fn from(flag: bool) -> Self {
        Self::Text(flag.to_string())
    }
}

impl From<&str> for Label {
    fn from(text: &str) -> Self {
        Self::parse(text)
    }
}

impl<T: Clone + Into<Label>> From<&T> for Label {
    fn from(label: &T) -> Self {
        label.clone().into()
    }
}

impl From<String> for Label {
    fn from(text: String) -> Self {
        Self::parse(&text)
    }
}

/// Booleans have one spelling, whichever language wrote them.
pub(super) fn canonical_text(text: &str) -> &str {
    ["true", "false"].into_iter().find(|word| text.eq_ignore_ascii_case(word)).unwrap_or(text)
}

impl fmt::Display for Label {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Number(number) => number.fmt(f),
            Self::Text(text) => text.fmt(f),
        }
    }
}

/// A label in eight bytes: a finite `f64`, or a NaN whose low half indexes a dictionary of texts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct LabelCode(pub(super) u64);

const TEXT: u64 = 0x7ff8_0001 << 32;

impl LabelCode {
    pub fn from_number(number: f64) -> Self {
        // Adding zero turns -0 into 0, so that equal labels have equal bits.
        Self((number + 0.0).to_bits())
    }

    pub(super) fn from_text_index(index: u32) -> Self {
        Self(TEXT | u64::from(index))
    }

    /// The code of `label`, unless it is a text that `texts` has not seen.
    pub fn find(label: &Label, texts: &Dictionary) -> Option<Self> {
        match label {
            Label::Number(number) => Some(Self::from_number(*number)),
            Label::Text(text) => texts.column(Feature::Name(text)).map(Self::from_text_index),
        }
    }

    pub fn intern(label: &Label, texts: &mut Dictionary) -> Self {
        match label {
            Label::Number(number) => Self::from_number(*number),
            Label::Text(text) => Self::from_text_index(texts.intern(Feature::Name(text))),
        }
    }

    pub fn number(self) -> Option<f64> {
        Some(f64::from_bits(self.0)).filter(|number| number.is_finite())
    }

    pub(super) fn text_index(self) -> Option<u32> {
        (self.0 >> 32 == TEXT >> 32).then_some(self.0 as u32)
    }

    pub fn decode(self, texts: &Dictionary) -> Label {
        match self.text_index() {
            Some(index) => Label::Text(texts.feature(index).to_string()),
            None => Label::Number(f64::from_bits(self.0)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_positive_class_sorts_last_in_every_spelling() {
        for (low, high) in [("0", "1"), ("-1", "+1"), ("1", "2.0"), ("2", "10"), ("FALSE", "true"), ("ham", "spam")] {
            assert_eq!(Label::parse(low).order(&Label::parse(high)), Ordering::Less, "{low} {high}");
        }
        assert_eq!(Label::parse("+1.0"), Label::parse("1"));
        assert_eq!(LabelCode::from_number(-0.0), LabelCode::from_number(0.0));
    }
}
