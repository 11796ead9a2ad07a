//! A row as one line that reads back as the same row.

use std::io::Write;

use chrono::{DateTime, Datelike, SecondsFormat};
use serde_json::{Value, json};

use crate::rows::{Batch, BatchRow, Fault, Feature, Label, Millis, Rejection};

/// How much of a rejected row is kept: enough to find it again, while many rejections stay small.
const KEPT_ENTRIES: usize = 256;

/// Appends a line: LIBSVM where that can hold the row, else JSON.
pub fn write_row<'a>(
    label: Option<&Label>,
    weight: f32,
    time: Option<Millis>,
    entries: impl Iterator<Item = (Feature<'a>, f32)> + Clone,
    out: &mut Vec<u8>,
) {
    let only_ids = entries.clone().all(|(feature, _)| matches!(feature, Feature::Id(_)));
    if let Some(Label::Number(label)) = label
        && weight == 1.0
        && time.is_none()
        && only_ids
    {
        write!(out, "{label}").expect("a Vec takes any bytes");
        for (feature, value) in entries {
            write!(out, " {feature}:").expect("a Vec takes any bytes");
            write_value(value, out);
        }
    } else {
        write!(out, "{{\"label\":{}", json!(label)).expect("a Vec takes any bytes");
        if weight != 1.0 {
            out.extend(b",\"weight\":");
            write_value(weight, out);
        }
        if let Some(time) = time {
            write!(out, ",\"time\":{}", time_as_json(time)).expect("a Vec takes any bytes");
        }
        out.extend(b",\"features\":{");
        for (index, (feature, value)) in entries.enumerate() {
            let comma = if index == 0 { "" } else { "," };
            write!(out, "{comma}{}:", json!(feature.to_string())).expect("a Vec takes any bytes");
            write_value(value, out);
        }
        out.extend(b"}}");
    }
    out.push(b'\n');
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
    write_row(row.label().as_ref(), row.weight, row.time, row.entries().take(KEPT_ENTRIES), &mut line);
    Rejection { place: row.place, fault, text: String::from_utf8_lossy(line.trim_ascii_end()).into_owned() }
}

/// Adds a rejection for each row with no label, where rows are sent only to be learned.
pub fn reject_unlabelled(batch: &mut Batch) {
    let unlabelled: Vec<_> =
        batch.rows().filter(|row| !row.is_labelled()).map(|row| rejected_row(row, Fault::no_label())).collect();
    batch.rejections.extend(unlabelled);
}
