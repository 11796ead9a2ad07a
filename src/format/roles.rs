//! What a column, or a key of a JSON object, stands for. Tables and JSON Lines share these rules.

use arrow_schema::DataType;

use super::options::{Purpose, TableOptions};
use super::seen_columns::SeenColumns;
use crate::rows::quoted;
use crate::spelling::{OptionName, option};

pub(super) const LABEL_COLUMN: OptionName = option("label_column");
pub(super) const FEATURE_COLUMNS: OptionName = option("feature_columns");
pub(super) const WEIGHT_COLUMN: OptionName = option("weight_column");
pub(super) const TIME_COLUMN: OptionName = option("time_column");
pub(super) const ID_COLUMN: OptionName = option("id_column");

const LABELS: &[&str] = &["label", "labels", "target", "y", "class"];
const WEIGHTS: &[&str] = &["weight", "weights", "sample_weight", "row_weight", "instance_weight"];
const TIMES: &[&str] = &["time", "timestamp", "ts", "datetime", "date", "event_time", "created_at"];
/// What a series to forecast may otherwise be called.
const AMOUNTS: &[&str] = &["sales", "sold", "demand", "quantity", "qty", "units", "value", "count"];
/// What the time of a series may otherwise be made of, the finest first.
const TIME_PARTS: &[&[&str]] = &[
    &["year", "month", "day", "hour"],
    &["year", "month", "day"],
    &["year", "week"],
    &["year", "month"],
    &["year", "quarter"],
    &["day"],
    &["week"],
    &["month"],
    &["quarter"],
    &["year"],
    &["period"],
    &["t"],
];
const ROW_NUMBERS: &[&str] = &["index", "id", "row_id", "row_nr", "level_0", "unnamed: 0", ""];
const TIME_ENDINGS: &[&str] = &["_at", "_ts", "timestamp", "epoch"];

/// What a column is that holds no feature.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Label,
    Weight,
    Time,
    Id,
}

impl Role {
    /// Of a column with this name.
    pub fn of(name: &str, options: &TableOptions) -> Option<Self> {
        let options = TableOptions { features: Vec::new(), ..options.clone() };
        let Roles { label, weight, time, id, .. } = Roles::find(&[name], &options).ok()?;
        let roles = [(id, Self::Id), (label, Self::Label), (weight, Self::Weight), (time, Self::Time)];
        roles.into_iter().find_map(|(at, role)| at.and(Some(role)))
    }
}

/// Positions in a list of names.
#[derive(Clone, Debug)]
pub(super) struct Roles {
    pub label: Option<usize>,
    pub weight: Option<usize>,
    pub id: Option<usize>,
    /// The time, or its first part.
    pub time: Option<usize>,
    pub later_time_parts: Vec<usize>,
    /// The chosen columns or, if the user chose none, all that may be features.
    pub features: Vec<usize>,
}

impl Roles {
    /// A label, weight or time column that the user named may be missing; the caller decides
    /// whether that is a fault.
    pub fn find(names: &[&str], options: &TableOptions) -> Result<Self, String> {
        let id = options.id.as_ref().and_then(|name| position(names, name));
        let wants_features = !lacks_chosen_features(names, options);
        let chosen: Vec<usize> = (options.features.iter().filter(|_| wants_features))
            .map(|name| position(names, name).ok_or_else(|| missing(name, FEATURE_COLUMNS, names)))
            .collect::<Result<_, _>>()?;
        let named = [&options.label, &options.weight, &options.time].map(|name| position(names, name.as_ref()?));
        // A column's own name may have a comma.
        let is_in_parts = named[2].is_none() && options.time.as_ref().is_some_and(|time| time.contains(','));
        let parts: Vec<Option<usize>> =
            if is_in_parts { options.time_parts().map(|part| position(names, part)).collect() } else { Vec::new() };
        let role = |given: &Option<String>, usual: &[&str], option: OptionName| {
            if let Some(name) = given {
                return Ok(position(names, name).filter(|_| name != "none"));
            }
            let free = |&at: &usize| {
                let is_taken =
                    id == Some(at) || chosen.contains(&at) || named.contains(&Some(at)) || parts.contains(&Some(at));
                !is_taken && !options.asks_for(names[at]) && !options.ignores(names[at])
            };
            let mut found = (0..names.len()).filter(|&at| is_one_of(names[at], usual)).filter(free);
            match (found.next(), found.next()) {
                (Some(a), Some(b)) => {
                    let doubt = format!("both {} and {} could be meant", quoted(names[a]), quoted(names[b]));
                    Err(unclear(&doubt, option, names))
                }
                (only, _) => Ok(only),
            }
        };
        // In a table of series, the names that forecasting libraries use go before all others.
        let first_of = |preferred: &'static [&str], others| {
            let is_there = options.series.is_some() && names.iter().any(|name| is_one_of(name, preferred));
            if is_there { preferred } else { others }
        };
        let label = role(&options.label, first_of(&["y"], LABELS), LABEL_COLUMN)?;
        let weight = role(&options.weight, if options.series.is_some() { &[] } else { WEIGHTS }, WEIGHT_COLUMN)?;
        let (time, later_time_parts) = match parts.split_first() {
            Some((first, later)) if !parts.contains(&None) => (*first, later.iter().flatten().copied().collect()),
            Some(_) => (None, Vec::new()),
            None => (role(&options.time, first_of(&["ds"], TIMES), TIME_COLUMN)?, Vec::new()),
        };
        let has_role = |at: &usize| [label, weight, time, id].contains(&Some(*at)) || parts.contains(&Some(*at));
        if let Some(&both) = chosen.iter().find(|at| has_role(at)) {
            let doubt = format!("{} cannot be both a feature and the label, weight, time or id", quoted(names[both]));
            return Err(unclear(&doubt, FEATURE_COLUMNS, names));
        }
        let takes_all = options.features.is_empty();
        let is_wanted = |at: usize| options.asks_for(names[at]) || (takes_all && !is_bookkeeping(names[at]));
        let mut features = chosen.clone();
        features.extend((0..names.len()).filter(|at| !has_role(at) && !chosen.contains(at) && is_wanted(*at)));
        Ok(Self { label, weight, id, time, later_time_parts, features })
    }

    /// Finds the time and the label of a table of series where no name has told, but only one choice makes sense.
    pub fn complete_for_series(
        &mut self,
        names: &[&str],
        is_number: impl Fn(usize) -> bool,
        options: &TableOptions,
        purpose: Purpose,
    ) {
        let label = self.label;
        let is_free = |at: &usize| !options.names(names[*at]) && !options.ignores(names[*at]) && label != Some(*at);
        if self.time.is_none() && options.time.is_none() {
            let named = |name: &&str| position(names, name).filter(is_free);
            let mut parts = TIME_PARTS.iter().find_map(|parts| parts.iter().map(named).collect::<Option<Vec<_>>>());
            self.time = parts.as_mut().map(|parts| parts.remove(0));
            self.later_time_parts = parts.unwrap_or_default();
        }
        let time: Vec<usize> = self.time_columns().collect();
        if purpose == Purpose::Learn && self.label.is_none() && options.label.is_none() {
            let is_taken = |at: usize| time.contains(&at) || is_bookkeeping(names[at]);
            let mut numbers: Vec<usize> =
                (0..names.len()).filter(|&at| is_number(at) && !is_taken(at)).filter(is_free).collect();
            if numbers.len() != 1 {
                numbers = (0..names.len())
                    .filter(|&at| is_one_of(names[at], AMOUNTS) && !is_taken(at))
                    .filter(is_free)
                    .collect();
            }
            self.label = numbers.first().copied().filter(|_| numbers.len() == 1);
        }
        self.features.retain(|at| !time.contains(at) && self.label != Some(*at));
    }

    /// Tells `seen` of these roles, with the type of each column's values.
    pub fn tell<'a>(&self, seen: &SeenColumns, names: &[&str], kind: impl Fn(usize) -> &'a DataType) {
        let column = |at: usize| (names[at], kind(at));
        let (time, others) = (self.time_columns().map(column), self.features.iter().copied().map(column));
        seen.note(self.label.map(|at| names[at]), &Vec::from_iter(time), &Vec::from_iter(others));
    }

    /// Whether these are labels for rows that come apart from them, and so need none of those rows' columns.
    pub fn are_labels(&self) -> bool {
        self.id.is_some() && self.label.is_some() && self.features.is_empty()
    }

    /// The time's one column, or all its parts.
    pub fn time_columns(&self) -> impl Iterator<Item = usize> {
        self.time.iter().flat_map(|first| [first].into_iter().chain(&self.later_time_parts)).copied()
    }
}

/// Whether there is an id, and none of the features that the user chose, as in a table of labels.
pub(super) fn lacks_chosen_features(names: &[&str], options: &TableOptions) -> bool {
    let has = |name: &String| position(names, name).is_some();
    options.id.as_ref().is_some_and(has) && !options.features.iter().any(has)
}

pub(super) fn is_one_of(name: &str, usual: &[&str]) -> bool {
    usual.iter().any(|known| name.trim().eq_ignore_ascii_case(known))
}

pub(super) fn is_label_name(name: &str) -> bool {
    is_one_of(name, LABELS)
}

pub(super) fn is_time_name(name: &str) -> bool {
    is_one_of(name, TIMES)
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

pub(super) fn unclear(doubt: &str, option: OptionName, names: &[&str]) -> String {
    format!("{doubt}: choose with {option}. The columns are {}", listed(names.iter().copied()))
}

pub(super) fn missing(name: &str, option: OptionName, names: &[&str]) -> String {
    unclear(&format!("there is no column {}", quoted(name)), option, names)
}
