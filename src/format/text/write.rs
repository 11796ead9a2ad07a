//! A row as one line that reads back as the same row.

use std::io::Write;

use chrono::{DateTime, Datelike, SecondsFormat};
use serde_json::{Value, json};

use crate::rows::{self, Batch, BatchRow, Cells, Fault, Feature, Label, Millis, Rejection, Row, Vocabulary};

/// How much of a rejected row is kept: enough to find it again, while many rejections stay small.
const KEPT_ENTRIES: usize = 256;

/// The key of a row's id, which no column of the user's is likely to have.
pub(crate) const ID_KEY: &str = "@id";

/// All of a line but its features.
#[derive(Clone, Copy)]
pub struct LineHead<'a> {
    pub label: Option<&'a Label>,
    pub weight: f32,
    pub time: Option<Millis>,
    pub id: Option<&'a str>,
}

impl<'a> LineHead<'a> {
    pub fn of(row: BatchRow<'a>, label: Option<&'a Label>) -> Self {
        Self { label, weight: row.weight, time: row.time, id: row.id }
    }
}

/// Appends a line: LIBSVM where that can hold the row, else JSON.
pub fn write_row<'a>(head: LineHead<'_>, entries: impl Iterator<Item = (Feature<'a>, f32)> + Clone, out: &mut Vec<u8>) {
    let only_ids = entries.clone().all(|(feature, _)| matches!(feature, Feature::Id(_)));
    if let LineHead { label: Some(Label::Number(label)), weight: 1.0, time: None, id: None } = head
        && only_ids
    {
        write!(out, "{label}").expect("a Vec takes any bytes");
        for (feature, value) in entries {
            write!(out, " {feature}:").expect("a Vec takes any bytes");
            write_value(value, out);
        }
    } else {
        write_head(head, out);
        for (feature, value) in entries {
            write_key(feature, out);
            write_value(value, out);
        }
        out.extend(b"}}");
    }
    out.push(b'\n');
}

/// Appends a line for a batch's row, which keeps its nulls and its digits.
pub fn write_batch_row(row: BatchRow<'_>, out: &mut Vec<u8>) {
    let label = row.label();
    let head = LineHead::of(row, label.as_ref());
    match row.cells() {
        Some(cells) => write_cells(head, &cells, out),
        // With no value at all it would be a label that waits for its row.
        None if row.id.is_some() && row.has_features() && row.entries().next().is_none() => {
            write_row(head, [(Feature::Id(0), 0.0)].into_iter(), out);
        }
        None => write_row(head, row.entries(), out),
    }
}

/// The same for a packed row, with its features in order.
pub fn write_packed_row(row: Row<'_>, vocabulary: &Vocabulary, out: &mut Vec<u8>) {
    let label = row.label().decode(&vocabulary.labels);
    let head = LineHead { label: Some(&label), weight: row.weight(), time: row.time(), id: row.id() };
    // A matrix with nothing missing is the same as its sparse rows.
    let is_matrix = |row: &Cells<'_>| {
        let is_entry =
            |cell: &rows::Cell<'_>| matches!((cell.column, cell.value), (Feature::Id(_), rows::Value::Number(_)));
        row.cells.len() == vocabulary.features.len() && row.cells.iter().all(is_entry)
    };
    if let Some(cells) = row.cells(&vocabulary.features).filter(|cells| !is_matrix(cells)) {
        return write_cells(head, &cells, out);
    }
    let mut entries = row.to_entries();
    entries.sort_by_key(|&(column, _)| vocabulary.features.feature(column));
    let named = entries.iter().map(|&(column, value)| (vocabulary.features.feature(column), value));
    write_row(head, named, out);
}

/// A table's row has its non-zero `features` as any row does, and then the `columns` that are not null.
fn write_cells(head: LineHead<'_>, row: &Cells<'_>, out: &mut Vec<u8>) {
    let mut features: Vec<(String, rows::Value<'_>)> = Vec::new();
    for cell in &row.cells {
        match cell.value {
            rows::Value::Number(0.0) => {}
            rows::Value::Text(text) => features.push((format!("{}={text}", cell.column), rows::Value::Number(1.0))),
            number => features.push((cell.column.to_string(), number)),
        }
    }
    features.extend(row.others.iter().map(|&(feature, value)| (feature.to_string(), rows::Value::Number(value))));
    features.sort_by(|a, b| Feature::parse(&a.0).cmp(&Feature::parse(&b.0)));

    write_head(head, out);
    for (name, value) in features {
        write_key(Feature::Name(&name), out);
        match value {
            rows::Value::Whole(number) => out.extend(number.to_string().bytes()),
            rows::Value::Number(number) => write_value(number, out),
            rows::Value::Text(_) => unreachable!("a text has become part of its name"),
        }
    }
    let columns: Value = row.cells.iter().map(|cell| cell.column.to_string()).collect();
    writeln!(out, "}},\"columns\":{columns}}}").expect("a Vec takes any bytes");
}

/// The start of a JSON line, up to its first feature.
fn write_head(LineHead { label, weight, time, id }: LineHead<'_>, out: &mut Vec<u8>) {
    write!(out, "{{\"label\":{}", json!(label)).expect("a Vec takes any bytes");
    if let Some(id) = id {
        write!(out, ",\"{ID_KEY}\":{}", json!(id)).expect("a Vec takes any bytes");
    }
    if weight != 1.0 {
        out.extend(b",\"weight\":");
        write_value(weight, out);
    }
    if let Some(time) = time {
        write!(out, ",\"time\":{}", time_as_json(time)).expect("a Vec takes any bytes");
    }
    out.extend(b",\"features\":{");
}

fn write_key(feature: Feature<'_>, out: &mut Vec<u8>) {
    let comma = if out.ends_with(b"{") { "" } else { "," };
    write!(out, "{comma}{}:", json!(feature.to_string())).expect("a Vec takes any bytes");
}

/// A date wherever RFC 3339 can hold it, since a bare number before 1973 would read back in another unit.
fn time_as_json(time: Millis) -> Value {
    match DateTime::from_timestamp_millis(time) {
        Some(date) if (0..=9999).contains(&date.year()) => json!(date.to_rfc3339_opts(SecondsFormat::Millis, true)),
        _ => json!(time),
    }
}

fn write_value(value: f32, out: &mut Vec<u8>) {
    let mut buffer = zmij::Buffer::new();
    let text = buffer.format(value);
    out.extend(text.strip_suffix(".0").unwrap_or(text).as_bytes());
}

/// A rejection that keeps the start of the row as text.
pub fn rejected_row(row: BatchRow<'_>, fault: Fault) -> Rejection {
    let mut line = Vec::new();
    if row.entries().chain(row.number_columns().map(|column| (column, 0.0))).nth(KEPT_ENTRIES).is_none() {
        write_batch_row(row, &mut line);
    } else {
        write_row(LineHead::of(row, row.label().as_ref()), row.entries().take(KEPT_ENTRIES), &mut line);
    }
    Rejection { place: row.place, fault, text: String::from_utf8_lossy(line.trim_ascii_end()).into_owned() }
}

/// Adds a rejection for each row with neither a label nor an id, where rows are sent only to be learned.
pub fn reject_unlabelled(batch: &mut Batch) {
    let unlabelled: Vec<_> =
        batch.rows().filter(|row| !row.is_kept()).map(|row| rejected_row(row, Fault::no_label())).collect();
    batch.rejections.extend(unlabelled);
}
