//! Notices a stray label or weight, which changes the whole problem without being a bad row.

use super::candidate::Candidate;
use super::data::Data;
use crate::model::Task;
use crate::rows::quoted;
use crate::spelling::option;

/// Among fewer rows than this, one may well stand out.
const LEAST_ROWS: usize = 200;
/// Classes beyond the two largest are doubted if they have no more than one row in this many.
const STRAY_ONE_IN: u64 = 200;
/// A row is doubted if it has this share of all weight. Balanced classes can give one row a half.
const HEAVY_SHARE: f64 = 0.6;

const STRAY_CLASS: &str = "stray class";
const HEAVY_ROW: &str = "heavy row";

pub fn check(data: &Data, candidate: &Candidate) {
    let warnings = &data.options.table.warnings;
    for (kind, doubt) in [(STRAY_CLASS, stray_class(data)), (HEAVY_ROW, heavy_row(candidate))] {
        match doubt {
            Some(message) => warnings.add(kind, "", message),
            None => warnings.withdraw(kind, ""),
        }
    }
}

fn stray_class(data: &Data) -> Option<String> {
    if data.task != Task::Multiclass || !data.options.classes.is_empty() {
        return None;
    }
    let mut classes: Vec<_> = data.classes.sizes().collect();
    classes.sort_by_key(|&(_, rows)| std::cmp::Reverse(rows));
    let all: u64 = classes.iter().map(|(_, rows)| rows).sum();
    let [(first, first_rows), (second, second_rows), (third, third_rows), ..] = classes[..] else { return None };
    ((all - first_rows - second_rows) * STRAY_ONE_IN <= all).then(|| {
        let [first, second, third] = [first, second, third].map(|label| quoted(label.to_string()));
        format!(
            "the label {third} is in only {third_rows} of {all} rows, and is taken for a class beside {first} and \
             {second}; name the classes that are meant in {}",
            option("classes")
        )
    })
}

fn heavy_row(candidate: &Candidate) -> Option<String> {
    let size = candidate.heads.first()?.shard.size();
    (size.working >= LEAST_ROWS && size.heaviest > HEAVY_SHARE * size.weight).then(|| {
        format!(
            "one row has the weight {:?}, more than all the others together, so the model follows that row; check {}",
            size.heaviest as f32,
            option("weight_column")
        )
    })
}
