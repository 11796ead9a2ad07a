//! Labels that lie far from the rest for a reason, such as those of one large shop among many small ones.

use foldhash::HashMap;

use super::keys::{Keys, LEAST_ROWS};
use crate::rows::{PackedRows, Row, Run};

/// A group explains far labels if it has at least [`LEAST_ROWS`], they are not all one code, and they are at least
/// this share of its rows.
const LEAST_SHARE: f64 = 0.5;
/// It explains none that is this many times as far as its median one. That is an outlier in the group too.
const REACH: f64 = 10.0;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Group {
    Category(usize),
    Series(u64),
}

#[derive(Default)]
struct Tally {
    far_rows: usize,
    all_rows: usize,
}

fn for_each_group(row: Row<'_>, keys: &Keys, mut each: impl FnMut(Group)) {
    row.for_each(|column, value| {
        if value == 1.0 {
            each(Group::Category(column));
        }
    });
    if let Some(key) = keys.of(row) {
        each(Group::Series(key));
    }
}

/// The range of ordinary labels, widened to take in those that a category or a key explains, and as much again.
pub fn explained_range(rows: &PackedRows, keys: &Keys, (low, high): (f64, f64)) -> Option<(f64, f64)> {
    let all = || rows.runs_from(0).flat_map(Run::iter).map(|(_, row)| row).filter(|row| row.weight() > 0.0);
    let far =
        || all().filter_map(|row| Some((row, row.label().number().filter(|label| !(low..=high).contains(label))?)));
    let mut tallies = HashMap::<Group, Tally>::default();
    for (row, _) in far() {
        for_each_group(row, keys, |group| tallies.entry(group).or_default().far_rows += 1);
    }
    tallies.retain(|_, tally| tally.far_rows >= LEAST_ROWS);
    if tallies.is_empty() {
        return None;
    }
    for row in all() {
        for_each_group(row, keys, |group| {
            if let Some(tally) = tallies.get_mut(&group) {
                tally.all_rows += 1;
            }
        });
    }
    tallies.retain(|_, tally| tally.far_rows as f64 >= LEAST_SHARE * tally.all_rows as f64);
    let mut labels = HashMap::<Group, Vec<f64>>::default();
    for (row, label) in far() {
        for_each_group(row, keys, |group| {
            if tallies.contains_key(&group) {
                labels.entry(group).or_default().push(label);
            }
        });
    }
    let spans = labels.into_values().filter_map(|labels| span(labels, low.midpoint(high)));
    let (least, greatest) = spans.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))?;
    Some((low.min(2.0 * least - low), high.max(2.0 * greatest - high)))
}

/// The least and the greatest of one group's far labels, without its own outliers. `None` if they are one code.
fn span(mut labels: Vec<f64>, middle: f64) -> Option<(f64, f64)> {
    labels.sort_unstable_by(f64::total_cmp);
    let usual = labels[labels.len() / 2] - middle;
    labels.retain(|label| (0.0..=REACH).contains(&((label - middle) / usual)));
    Some((*labels.first()?, *labels.last()?)).filter(|(least, greatest)| least < greatest)
}
