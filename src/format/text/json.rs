//! JSON Lines: one object a row, whose keys are read as a table's columns are.

use arrow_schema::DataType;
use foldhash::HashMap;
use serde_json::{Map, Value};

use super::write::ID_KEY;
use crate::format::category::add_category;
use crate::format::options::{Purpose, TableOptions};
use crate::format::roles::{self, FEATURE_COLUMNS, ID_COLUMN, Roles, TIME_COLUMN, WEIGHT_COLUMN};
use crate::format::time::parts::{TimeCell, TimeReader};
use crate::rows::{BatchBuilder, Cause, Fault, Feature, Millis, Written, limits, quoted};

/// The roles of the last line's keys. Most lines have the same keys, and finding their roles costs more than parsing.
#[derive(Default)]
pub struct LastRoles(Option<(Vec<String>, bool, Roles)>);

impl LastRoles {
    fn of(
        &mut self,
        names: &[&str],
        is_standard: bool,
        find: impl Fn() -> Result<Roles, String>,
    ) -> Result<&Roles, String> {
        let known = self.0.take().filter(|(last, was_standard, _)| last == names && *was_standard == is_standard);
        let known = match known {
            Some(known) => known,
            None => (names.iter().map(|&name| name.into()).collect(), is_standard, find()?),
        };
        Ok(&self.0.insert(known).2)
    }
}

pub fn parse(
    line: &[u8],
    options: &TableOptions,
    purpose: Purpose,
    last: &mut LastRoles,
    row: &mut BatchBuilder,
) -> Result<(), Fault> {
    // Checked first, because a parsed value is many times the size of its text.
    if memchr::memchr_iter(b',', line).count() > 2 * limits::ROW_FEATURES {
        return Err(Cause::Limit.fault(format!("the row has more than {} features", limits::ROW_FEATURES)));
    }
    let object: Map<String, Value> = serde_json::from_slice(line)
        .or_else(|_| serde_json::from_slice(&with_nulls_for_nans(line)))
        .map_err(|error| syntax(format!("not a JSON object on one line, as JSON Lines needs: {error}")))?;
    let (mut names, mut values): (Vec<&str>, Vec<&Value>) =
        object.iter().map(|(name, value)| (name.as_str(), value)).unzip();
    // The form that `write_row` emits means the same under any column options.
    let is_standard = object.get("features").is_some_and(Value::is_object)
        && object.contains_key("label")
        && names.iter().all(|name| ["label", "weight", "time", "features", "columns", ID_KEY].contains(name));
    let has_ids = options.id.is_some();
    let standard;
    let options = if is_standard {
        standard = TableOptions {
            id: Some(ID_KEY.into()),
            auto: options.auto,
            series: options.series.clone(),
            warnings: options.warnings.clone(),
            ..TableOptions::default()
        };
        &standard
    } else {
        options
    };
    let wants_features = !options.features.is_empty() && !roles::lacks_chosen_features(&names, options);
    for name in options.features.iter().filter(|_| wants_features) {
        if roles::position(&names, name).is_none() {
            options.warnings.add(
                "absent key",
                name,
                format_args!(
                    "a JSON row has no key {}, which {FEATURE_COLUMNS} names; it counts as null",
                    quoted(name)
                ),
            );
            names.push(name);
            values.push(&Value::Null);
        }
    }
    let find_roles = || {
        let mut roles = Roles::find(&names, options)?;
        if let Some(seen) = &options.series {
            roles.complete_for_series(&names, |at| values[at].is_number(), options, purpose);
            roles.tell(seen, &names, |at| if values[at].is_i64() { &DataType::Int64 } else { &DataType::Utf8 });
        }
        Ok(roles)
    };
    let roles = last.of(&names, is_standard, find_roles).map_err(syntax)?;
    let given = |role: Option<usize>| role.map(|at| (names[at], values[at])).filter(|(_, value)| !value.is_null());

    match given(roles.label) {
        Some((_, Value::String(text))) => row.text_label(text)?,
        Some((_, Value::Bool(flag))) => row.text_label(if *flag { "true" } else { "false" })?,
        Some((_, other)) => row.number_label(number(other, "label")?)?,
        None => {}
    }
    if let Some((_, id)) = given(roles.id).filter(|_| has_ids) {
        read_id(id, row)?;
    }
    let has_null_label = roles.label.is_some() && !row.is_labelled();
    if has_null_label
        && options.series.is_none()
        && if row.has_id() { roles.are_labels() } else { purpose == Purpose::Learn }
    {
        return Err(Cause::NullLabel.fault("the label is null"));
    }
    // A row that is only scored has no use for a weight, nor for a time unless features are made from that.
    let is_kept = row.is_labelled() || row.has_id();
    if is_kept {
        if !is_standard && !roles.are_labels() {
            warn_about_roles(roles, &names, options);
        }
        if let Some((_, weight)) = given(roles.weight) {
            row.weight(number(weight, "weight")?)?;
        }
    }
    if (is_kept || options.auto)
        && let Some((time, written)) = time(roles, &names, &values, options, purpose)?
    {
        row.time(time);
        row.time_as_written(written);
    }

    match (object.get("features"), object.get("columns")) {
        (Some(Value::Object(features)), Some(Value::Array(columns))) if is_standard => {
            read_written_cells(features, columns, row)?;
        }
        _ => read_features(&roles.features, &names, &values, options, row)?,
    }
    if !has_ids && roles.id.is_some() && !row.has_features() {
        return Err(syntax(format!("the row is only a label for an id, which needs {ID_COLUMN}")));
    }
    Ok(())
}

fn read_id(id: &Value, row: &mut BatchBuilder) -> Result<(), Fault> {
    let is_exact = |number: &serde_json::Number| {
        !number.is_f64() || number.as_f64().is_some_and(|id| id.abs() < (1u64 << f64::MANTISSA_DIGITS) as f64)
    };
    match id {
        Value::String(text) => row.id(text),
        Value::Number(number) if is_exact(number) => row.id(&number.to_string()),
        _ => Err(Cause::Value.fault(format!("the id {} is no text, and no number of 64 bits", quoted(id.to_string())))),
    }
}

/// `None` if the time, or any part of it, is null or absent.
fn time(
    roles: &Roles,
    names: &[&str],
    values: &[&Value],
    options: &TableOptions,
    purpose: Purpose,
) -> Result<Option<(Millis, Written)>, Fault> {
    if roles.time.is_none() || roles.time_columns().any(|at| values[at].is_null()) {
        return Ok(None);
    }
    let cell = |at: usize| match values[at] {
        Value::String(text) => Ok(TimeCell::Text(text)),
        other => number(other, "time").map(TimeCell::Number),
    };
    let cells: Vec<_> = roles.time_columns().map(cell).collect::<Result<_, _>>()?;
    let order = options.date_order.get().filter(|_| purpose == Purpose::Score);
    let reader = TimeReader::new(roles.time_columns().map(|at| names[at]), options.time_format.as_deref(), order);
    let written = if options.series.is_some() { reader.written(&cells) } else { Written::Local };
    Ok(Some((reader.read(&cells)?, written)))
}

/// Python writes a missing number as a bare `NaN`, which JSON does not have.
fn with_nulls_for_nans(line: &[u8]) -> Vec<u8> {
    let mut out = Vec::with_capacity(line.len());
    let mut is_in_string = false;
    let mut is_escaped = false;
    for &byte in line {
        is_in_string ^= byte == b'"' && !is_escaped;
        is_escaped = byte == b'\\' && !is_escaped;
        out.push(byte);
        if !is_in_string && out.ends_with(b"NaN") {
            out.splice(out.len() - 3.., *b"null");
        }
    }
    out
}

/// Reads the keys at `candidates`: `indices` with `values`, or else `features`, or else each as a feature.
fn read_features(
    candidates: &[usize],
    names: &[&str],
    values: &[&Value],
    options: &TableOptions,
    row: &mut BatchBuilder,
) -> Result<(), Fault> {
    let named = |name: &str| candidates.iter().find(|&&at| roles::is_one_of(names[at], &[name])).map(|&at| values[at]);
    let used_keys = match (named("indices"), named("values"), named("features")) {
        (Some(indices), Some(values), _) => {
            pairs(indices, values, row)?;
            2
        }
        (.., Some(Value::Object(map))) => {
            // A map of numbers is a sparse vector. With a text or a null in it, it is a table's row.
            if map.values().all(Value::is_number) {
                map.iter().try_for_each(|(name, value)| entry(Feature::parse(name), value, row))?;
            } else {
                row.table_row();
                map.iter().try_for_each(|(name, value)| cell(name, value, options, row))?;
            }
            1
        }
        (.., Some(Value::Array(dense))) => {
            for (value, id) in dense.iter().zip(0..) {
                entry(Feature::Id(id), value, row)?;
            }
            1
        }
        _ => {
            row.table_row();
            for &at in candidates {
                warn_if_time(names[at], values[at], options);
                cell(names[at], values[at], options, row)?;
            }
            candidates.len()
        }
    };
    if candidates.len() > used_keys {
        let keys = || roles::listed(candidates.iter().map(|&at| names[at]));
        options.warnings.add(
            "unused keys",
            "",
            format_args!("of a JSON row's keys {}, only features, or indices and values, are used", keys()),
        );
    }
    Ok(())
}

/// JSON has no schema to check once, so what a table would log or refuse is a warning here.
fn warn_about_roles(roles: &Roles, names: &[&str], options: &TableOptions) {
    if let Some(at) = roles.weight
        && options.weight.is_none()
    {
        options.warnings.add(
            "weight key",
            "",
            format_args!(
                "the JSON key {} is read as the row's weight; if it is a feature, pass {}",
                quoted(names[at]),
                WEIGHT_COLUMN.set_to("none")
            ),
        );
    }
    let named = [
        (roles.weight, &options.weight, WEIGHT_COLUMN),
        (roles.time, &options.time, TIME_COLUMN),
        (roles.id, &options.id, ID_COLUMN),
    ];
    for (found, given, option) in named {
        if let Some(name) = given.as_ref().filter(|name| found.is_none() && *name != "none") {
            options.warnings.add(
                "absent key",
                name,
                format_args!("a JSON row has no key {}, which {option} names", quoted(name)),
            );
        }
    }
}

/// pandas writes a timestamp as Unix milliseconds. These are the years 2001 to 2096.
fn warn_if_time(name: &str, value: &Value, options: &TableOptions) {
    if options.features.is_empty() && matches!(value.as_u64(), Some(1_000_000_000_000..4_000_000_000_000)) {
        options.warnings.add("time key", name, format_args!("the JSON key {} is read as a feature, but {value} looks like a time; name it in {TIME_COLUMN}, or choose {FEATURE_COLUMNS}",
            quoted(name)));
    }
}

fn syntax(message: String) -> Fault {
    Cause::Syntax.fault(message)
}

fn number(value: &Value, what: &str) -> Result<f64, Fault> {
    (value.as_f64().or(value.as_bool().map(f64::from)))
        .ok_or_else(|| syntax(format!("the {what} {} is not a number", quoted(value.to_string()))))
}

fn entry(feature: Feature<'_>, value: &Value, row: &mut BatchBuilder) -> Result<(), Fault> {
    if value.is_null() { Ok(()) } else { row.feature(feature, number(value, "feature value")?) }
}

fn cell(name: &str, value: &Value, options: &TableOptions, row: &mut BatchBuilder) -> Result<(), Fault> {
    match value {
        Value::Null => Ok(()),
        Value::String(text) => add_category(name, text, &options.warnings, row),
        _ => number_cell(name, value, row),
    }
}

fn number_cell(name: &str, value: &Value, row: &mut BatchBuilder) -> Result<(), Fault> {
    let column = row.column(Feature::parse(name))?;
    match value.as_number().and_then(serde_json::Number::as_i128) {
        Some(whole) => row.whole_cell(column, whole),
        None => row.number_cell(column, number(value, "feature value")?),
    }
}

/// Reads a table's row as `write` spells it: its non-zero `features`, and the `columns` that are not null.
fn read_written_cells(features: &Map<String, Value>, columns: &[Value], row: &mut BatchBuilder) -> Result<(), Fault> {
    let columns: Option<Vec<&str>> = columns.iter().map(Value::as_str).collect();
    let columns = columns.ok_or_else(|| syntax("columns is not a list of names".into()))?;
    let mut is_category: HashMap<&str, bool> = columns.iter().map(|&name| (name, false)).collect();
    let mut rest = Vec::new();
    for (name, value) in features.iter().filter(|(name, _)| !is_category.contains_key(name.as_str())) {
        let mut splits = name.rmatch_indices('=').map(|(at, _)| (&name[..at], &name[at + 1..]));
        rest.push((name, value, splits.find(|(column, _)| is_category.contains_key(column) && *value == 1)));
    }
    is_category.extend(rest.iter().filter_map(|(.., category)| Some(((*category)?.0, true))));

    row.table_row();
    for name in columns {
        match (is_category.remove(name), features.get(name)) {
            (Some(_), Some(Value::Null)) | (None, _) | (Some(true), None) => {}
            (Some(_), value) => number_cell(name, value.unwrap_or(&Value::from(0)), row)?,
        }
    }
    for (name, value, category) in rest {
        match category {
            Some((column, text)) => row.category_cell(column, text)?,
            None => entry(Feature::parse(name), value, row)?,
        }
    }
    Ok(())
}

fn pairs(indices: &Value, values: &Value, row: &mut BatchBuilder) -> Result<(), Fault> {
    let lists = indices.as_array().zip(values.as_array()).filter(|(indices, values)| indices.len() == values.len());
    let (indices, values) = lists.ok_or_else(|| syntax("indices and values are not two lists of one length".into()))?;
    for (index, value) in indices.iter().zip(values) {
        let Some(feature) = index.as_u64().map(Feature::Id).or(index.as_str().map(Feature::parse)) else {
            return Err(syntax(format!("the id {} is not a whole number of 0 or more", quoted(index.to_string()))));
        };
        entry(feature, value, row)?;
    }
    Ok(())
}
