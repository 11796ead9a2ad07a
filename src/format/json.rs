//! JSON Lines: one object a row, whose keys are read as a table's columns are.

use serde_json::Value;

use super::roles::{self, Roles, TableOptions};
use crate::sample::{BatchBuilder, Cause, Fault, Feature, limits, quoted};

pub fn parse(line: &[u8], options: &TableOptions, row: &mut BatchBuilder) -> Result<(), Fault> {
    // Checked first, because a parsed value is many times the size of its text.
    if memchr::memchr_iter(b',', line).count() > 2 * limits::ROW_FEATURES {
        return Err(Cause::Limit.fault(format!("the row has more than {} features", limits::ROW_FEATURES)));
    }
    let object: serde_json::Map<String, Value> =
        serde_json::from_slice(line).map_err(|error| syntax(format!("not a JSON object: {error}")))?;
    let (names, values): (Vec<&str>, Vec<&Value>) = object.iter().map(|(name, value)| (name.as_str(), value)).unzip();
    // The form that `write_row` emits means the same under any column options.
    let defaults = TableOptions::default();
    let standard = object.get("features").is_some_and(Value::is_object) && object.contains_key("label");
    let options = if standard { &defaults } else { options };
    let roles = Roles::find(&names, options).map_err(syntax)?;
    let given = |role: Option<usize>| role.map(|at| values[at]).filter(|value| !value.is_null());

    match given(roles.label) {
        Some(Value::String(text)) => row.text_label(text)?,
        Some(Value::Bool(flag)) => row.text_label(if *flag { "true" } else { "false" })?,
        Some(other) => row.number_label(number(other, "label")?)?,
        None => {}
    }
    if let Some(weight) = given(roles.weight) {
        row.weight(number(weight, "weight")?)?;
    }
    match given(roles.time) {
        Some(Value::String(text)) => row.time(roles::time_from_text(text)?),
        Some(other) => row.time(roles::time_from_number(number(other, "time")?)?),
        None => {}
    }

    let feature =
        |name: &str| roles.features.iter().find(|&&at| roles::is_one_of(names[at], &[name])).map(|&at| values[at]);
    match (feature("indices"), feature("values"), feature("features")) {
        (Some(indices), Some(values), _) => pairs(indices, values, row),
        (.., Some(Value::Object(map))) => map.iter().try_for_each(|(name, value)| scalar(name, value, row)),
        (.., Some(Value::Array(dense))) => {
            dense.iter().zip(0..).try_for_each(|(value, id)| entry(Feature::Id(id), value, row))
        }
        _ => roles.features.iter().try_for_each(|&at| scalar(names[at], values[at], row)),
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

fn scalar(name: &str, value: &Value, row: &mut BatchBuilder) -> Result<(), Fault> {
    match value {
        Value::String(category) => row.feature(roles::one_hot(name, category, &mut String::new()), 1.0),
        _ => entry(Feature::parse(name), value, row),
    }
}

fn pairs(indices: &Value, values: &Value, row: &mut BatchBuilder) -> Result<(), Fault> {
    let lists = indices.as_array().zip(values.as_array()).filter(|(indices, values)| indices.len() == values.len());
    let (indices, values) = lists.ok_or_else(|| syntax("indices and values are not two lists of one length".into()))?;
    indices.iter().zip(values).try_for_each(|(index, value)| {
        let feature = (index.as_u64().map(Feature::Id).or(index.as_str().map(Feature::parse))).ok_or_else(|| {
            syntax(format!("the id {} is not a whole number of 0 or more", quoted(index.to_string())))
        })?;
        entry(feature, value, row)
    })
}
