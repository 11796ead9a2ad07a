//! A replay's predictions as CSV.

use std::fmt::Write;

use chrono::{DateTime, SecondsFormat};

use crate::learner::Scored;
use crate::rows::Label;

/// One line for each row that was scored, in the order of the input. `row` counts the labelled rows from 1.
pub fn csv(predictions: &[(u64, Scored)], has_intervals: bool) -> String {
    let mut in_order: Vec<_> = predictions.iter().collect();
    in_order.sort_unstable_by_key(|(number, _)| number);
    let has_probabilities = predictions.iter().any(|(_, scored)| scored.probability.is_some());
    let has_classes = predictions.iter().any(|(_, scored)| scored.class.is_some());
    let mut csv = String::from("row,time,label,prediction,score");
    csv += if has_probabilities { ",probability" } else { "" };
    csv += if has_intervals { ",lower,upper\n" } else { "\n" };
    for (number, scored) in in_order {
        let time = scored.time.and_then(DateTime::from_timestamp_millis);
        let time = time.map(|time| time.to_rfc3339_opts(SecondsFormat::AutoSi, true));
        let prediction = if has_classes { scored.class.as_ref().map(field) } else { Some(scored.score.to_string()) };
        let mut fields = vec![time, Some(field(&scored.label)), prediction, Some(scored.score.to_string())];
        if has_probabilities {
            fields.push(scored.probability.map(|probability| probability.to_string()));
        }
        if has_intervals {
            let (lower, upper) = scored.interval.unzip();
            fields.extend([lower, upper].map(|end| end.map(|end| end.to_string())));
        }
        let fields: Vec<String> = fields.into_iter().map(Option::unwrap_or_default).collect();
        writeln!(csv, "{},{}", number + 1, fields.join(",")).expect("a String takes any text");
    }
    csv
}

fn field(label: &Label) -> String {
    let text = label.to_string();
    if text.contains([',', '"']) { format!("\"{}\"", text.replace('"', "\"\"")) } else { text }
}
