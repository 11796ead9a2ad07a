//! Labels that lie far from the rest for a reason, such as those of one large shop among many small ones.

use foldhash::HashMap;

use crate::rows::{PackedRows, Row, Run};

/// A category explains far labels if it has at least this many, they are not all one code, and they are at least
/// this share of its rows.
const LEAST_ROWS: u32 = 3;
const LEAST_SHARE: f64 = 0.5;

struct Far {
    rows: u32,
    all_rows: u32,
    labels: (f64, f64),
}

fn for_each_category(row: Row<'_>, mut each: impl FnMut(usize)) {
    row.for_each(|column, value| {
        if value == 1.0 {
            each(column);
        }
    });
}

/// The range of ordinary labels, widened to take in those that a category explains, and as much again.
pub fn explained_range(rows: &PackedRows, (low, high): (f64, f64)) -> Option<(f64, f64)> {
    let all = || rows.runs_from(0).flat_map(Run::iter).map(|(_, row)| row).filter(|row| row.weight() > 0.0);
    let mut far = HashMap::<usize, Far>::default();
    for row in all() {
        let Some(label) = row.label().number().filter(|label| !(low..=high).contains(label)) else { continue };
        for_each_category(row, |column| {
            let far = far.entry(column).or_insert(Far { rows: 0, all_rows: 0, labels: (label, label) });
            far.rows += 1;
            far.labels = (far.labels.0.min(label), far.labels.1.max(label));
        });
    }
    far.retain(|_, far| far.rows >= LEAST_ROWS && far.labels.0 < far.labels.1);
    if far.is_empty() {
        return None;
    }
    for row in all() {
        for_each_category(row, |column| {
            if let Some(far) = far.get_mut(&column) {
                far.all_rows += 1;
            }
        });
    }
    let explained = far.values().filter(|far| f64::from(far.rows) >= LEAST_SHARE * f64::from(far.all_rows));
    let (least, greatest) = explained.map(|far| far.labels).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))?;
    Some((low.min(2.0 * least - low), high.max(2.0 * greatest - high)))
}
