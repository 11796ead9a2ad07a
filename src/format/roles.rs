//! What a column, or a key of a JSON object, stands for. Tables and JSON Lines share these rules.

use chrono::{NaiveDate, NaiveTime};

use crate::rows::{Cause, Fault, Feature, Millis, quoted};

const LABELS: &[&str] = &["label", "labels", "target", "y", "class"];
const WEIGHTS: &[&str] = &["weight", "weights", "sample_weight", "row_weight", "instance_weight"];
const TIMES: &[&str] = &["time", "timestamp", "ts", "datetime", "date", "event_time", "created_at"];
const ROW_NUMBERS: &[&str] = &["index", "id", "row_id", "row_nr", "level_0", "unnamed: 0", ""];
const TIME_ENDINGS: &[&str] = &["_at", "_ts", "timestamp", "epoch"];

/// The user's word on the columns. Whatever is unset is found by its usual name.
#[derive(Clone, Debug, Default, serde::Serialize, serde::Deserialize)]
pub struct TableOptions {
    #[serde(rename = "label_column")]
    pub label: Option<String>,
    #[serde(rename = "feature_columns")]
    pub features: Vec<String>,
    /// `none` turns the search off, as it does for `time`.
    #[serde(rename = "weight_column")]
    pub weight: Option<String>,
    #[serde(rename = "time_column")]
    pub time: Option<String>,
}

impl TableOptions {
    /// Whether a `key=value` folder may stand in for a column: the user names it, or it has a label's name.
    pub(super) fn may_use_partition(&self, key: &str) -> bool {
        self.names(key) || (self.label.is_none() && is_label_name(key))
    }

    pub(super) fn names(&self, column: &str) -> bool {
        let mut named = [&self.label, &self.weight, &self.time].into_iter().flatten().chain(&self.features);
        named.any(|name| name.eq_ignore_ascii_case(column))
    }

    /// These options, with `others` wherever they are unset.
    pub fn or(self, others: Self) -> Self {
        let features = if self.features.is_empty() { others.features } else { self.features };
        Self {
            label: self.label.or(others.label),
            features,
            weight: self.weight.or(others.weight),
            time: self.time.or(others.time),
        }
    }
}

/// Whether rows are read to be learned, and so need labels, or only to be scored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    Learn,
    Score,
}

/// Positions in a list of names.
#[derive(Debug)]
pub(super) struct Roles {
    pub label: Option<usize>,
    pub weight: Option<usize>,
    pub time: Option<usize>,
    /// The chosen columns or, if the user chose none, all that may be features.
    pub features: Vec<usize>,
}

impl Roles {
    /// A label, weight or time column that the user named may be missing; the caller decides
    /// whether that is a fault.
    pub fn find(names: &[&str], options: &TableOptions) -> Result<Self, String> {
        let chosen: Vec<usize> = (options.features.iter())
            .map(|name| position(names, name).ok_or_else(|| missing(name, "--feature-columns", names)))
            .collect::<Result<_, _>>()?;
        let named = [&options.label, &options.weight, &options.time].map(|name| position(names, name.as_ref()?));
        let role = |given: &Option<String>, usual: &[&str], option: &str| {
            if let Some(name) = given {
                return Ok(position(names, name).filter(|_| name != "none"));
            }
            let free = |at: &usize| !chosen.contains(at) && !named.contains(&Some(*at));
            let mut found = (0..names.len()).filter(|&at| is_one_of(names[at], usual)).filter(free);
            match (found.next(), found.next()) {
                (Some(a), Some(b)) => {
                    let doubt = format!("both {} and {} could be meant", quoted(names[a]), quoted(names[b]));
                    Err(unclear(&doubt, option, names))
                }
                (only, _) => Ok(only),
            }
        };
        let label = role(&options.label, LABELS, "--label-column")?;
        let weight = role(&options.weight, WEIGHTS, "--weight-column")?;
        let time = role(&options.time, TIMES, "--time-column")?;
        let has_role = |at: &usize| [label, weight, time].contains(&Some(*at));
        if let Some(&both) = chosen.iter().find(|at| has_role(at)) {
            let doubt = format!("{} cannot be both a feature and the label, weight or time", quoted(names[both]));
            return Err(unclear(&doubt, "--feature-columns", names));
        }
        let features = if chosen.is_empty() {
            (0..names.len()).filter(|at| !has_role(at) && !is_bookkeeping(names[*at])).collect()
        } else {
            chosen
        };
        Ok(Self { label, weight, time, features })
    }
}

pub(super) fn is_one_of(name: &str, usual: &[&str]) -> bool {
    usual.iter().any(|known| name.trim().eq_ignore_ascii_case(known))
}

pub(super) fn is_label_name(name: &str) -> bool {
    is_one_of(name, LABELS)
}

/// Row numbers and raw times say nothing about the next row, and swamp the features that do.
fn is_bookkeeping(name: &str) -> bool {
    let lower = name.to_ascii_lowercase();
    is_one_of(name, ROW_NUMBERS)
        || is_one_of(name, TIMES)
        || lower.starts_with("__index_level_")
        || TIME_ENDINGS.iter().any(|ending| lower.ends_with(ending))
}

/// The name as written or, failing that, in any letter case.
pub(super) fn position(names: &[&str], wanted: &str) -> Option<usize> {
    (names.iter().position(|name| *name == wanted)).or_else(|| names.iter().position(|name| is_one_of(name, &[wanted])))
}

pub(super) fn listed<'a>(names: impl ExactSizeIterator<Item = &'a str>) -> String {
    const SHOWN: usize = 30;
    let more = names.len().saturating_sub(SHOWN);
    let list = names.take(SHOWN).map(quoted).collect::<Vec<_>>().join(", ");
    if more == 0 { list } else { format!("{list} and {more} more") }
}

pub(super) fn unclear(doubt: &str, option: &str, names: &[&str]) -> String {
    format!("{doubt}: choose with {option}. The columns are {}", listed(names.iter().copied()))
}

pub(super) fn missing(name: &str, option: &str, names: &[&str]) -> String {
    unclear(&format!("there is no column {}", quoted(name)), option, names)
}

/// The feature for one value of a text column, whose name is built in `buffer`.
pub(super) fn one_hot<'a>(column: &str, category: &str, buffer: &'a mut String) -> Feature<'a> {
    let category = category.trim();
    if category.starts_with(|first: char| first == '-' || first.is_ascii_digit()) {
        doubt_category(column, category);
    }
    buffer.clear();
    buffer.extend([column, "=", category]);
    Feature::Name(buffer)
}

/// Versions and codes look like numbers and times too, so neither can be an error.
fn doubt_category(column: &str, category: &str) {
    let is_digits = |text: &str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
    let shown = || format!("{} holds the text {}, so it is read as categories", quoted(column), quoted(category));
    let parts = category.trim_start_matches('-').split_once(['.', ',']);
    if parts.is_some_and(|(whole, part)| is_digits(whole) && is_digits(part)) {
        warn_once!("{}; if it is meant as a number, store it as one", shown());
    } else if let [_, _, _, _, b'-', _, _, b'-', _, _, b'T' | b' ', _, _, b':', ..] = category.as_bytes() {
        warn_once!("{}; if it is a time, name it in --time-column, or choose --feature-columns", shown());
    }
}

/// Whether a column's numbers may be days written as YYYYMMDD. Under other names they are seconds.
pub(super) fn is_named_for_days(name: &str) -> bool {
    let lower = name.to_ascii_lowercase();
    lower.contains("date") || lower.contains("day") || is_one_of(name, &["dt", "ds"])
}

fn packed_day(number: f64) -> Option<Millis> {
    let digits = Some(number as u32).filter(|&digits| f64::from(digits) == number && (1e7..1e8).contains(&number))?;
    let day = NaiveDate::from_ymd_opt((digits / 10_000) as i32, digits / 100 % 100, digits % 100)?;
    Some(day.and_time(NaiveTime::MIN).and_utc().timestamp_millis())
}

/// A Unix time whose unit follows from its size, which is unambiguous from 1973 to 5138.
pub(super) fn time_from_number(time: f64, may_be_day: bool) -> Result<Millis, Fault> {
    if let Some(day) = may_be_day.then(|| packed_day(time)).flatten() {
        return Ok(day);
    }
    let millis = match time.abs() {
        ..1e11 => time * 1e3,
        ..1e14 => time,
        ..1e17 => time / 1e3,
        ..1e20 => time / 1e6,
        _ => return Err(bad_time(&format!("{time:e}"))),
    };
    Ok(millis.round() as Millis)
}

/// An ISO 8601 date or time, in UTC unless it says otherwise.
pub(super) fn time_from_text(text: &str) -> Result<Millis, Fault> {
    let parsed = arrow_cast::parse::string_to_datetime(&chrono::Utc, text.trim());
    parsed
        .ok()
        .map(|time| time.timestamp_millis())
        .or_else(|| packed_day(text.trim().parse().ok()?))
        .ok_or_else(|| bad_time(text))
}

fn bad_time(text: &str) -> Fault {
    Cause::Value.fault(format!(
        "the time {} is neither ISO 8601 nor a Unix time; if the column is no time, pass --time-column none",
        quoted(text)
    ))
}
