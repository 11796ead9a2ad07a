//! Columns reduced to one byte a value.

use crate::parallel;

/// The bin of gaps, and of categories that have none of their own. Values have the bins below it.
pub(super) const GAP: u8 = u8::MAX;
const VALUE_BINS: usize = GAP as usize;
/// Bins are chosen from this many values. More would cost sorting time and hardly move an edge.
const SAMPLE: usize = 100_000;
/// A smaller bin of numbers costs search time and fits only noise.
const LEAST_BIN_ROWS: usize = 3;

/// A column of a table. NaN and the infinities are gaps.
#[derive(Clone, Copy, Debug)]
pub struct Column<'a> {
    pub values: &'a [f32],
    /// The values are whole codes from 0. The commonest 255 get bins, and the rest go with the gaps.
    pub is_category: bool,
    /// The most bins for numbers, up to 255. The search for each split reads them all.
    pub bins: usize,
}

/// The category that a value names, if any.
pub(super) fn code(value: f32) -> Option<u32> {
    let code = value as u32;
    (code as f32 == value).then_some(code)
}

#[derive(Debug)]
pub(super) struct BinnedColumn {
    pub is_category: bool,
    /// In rising order, each bin's greatest number or its category's code.
    pub edges: Vec<f32>,
    /// Each row's bin.
    pub bins: Vec<u8>,
}

impl BinnedColumn {
    fn new(column: &Column<'_>, rows: usize) -> Self {
        let Column { values, is_category, bins } = *column;
        let counts = sampled_counts(column);
        let edges = if is_category { commonest(counts) } else { quantile_edges(&counts, bins.clamp(2, VALUE_BINS)) };
        let mut padded = [f32::INFINITY; VALUE_BINS + 1];
        padded[..edges.len()].copy_from_slice(&edges);
        let bin = |&value: &f32| {
            let bin = padded.partition_point(|&edge| edge < value) as u8;
            let fits = value.is_finite() && (!is_category || padded[usize::from(bin)] == value);
            if fits { bin } else { GAP }
        };
        let mut bins: Vec<u8> = values.iter().map(bin).collect();
        bins.resize(rows, GAP);
        Self { is_category, edges, bins }
    }
}

/// The distinct values of a sample in rising order, with their counts.
fn sampled_counts(column: &Column<'_>) -> Vec<(f32, usize)> {
    let is_present = |value: &f32| if column.is_category { code(*value).is_some() } else { value.is_finite() };
    let mut values: Vec<f32> = column.values.iter().copied().filter(is_present).collect();
    if values.len() > SAMPLE {
        // Every n-th row could keep step with a period of the data.
        let mut random = fastrand::Rng::with_seed(0);
        for at in 0..SAMPLE {
            let drawn = random.usize(at..values.len());
            values.swap(at, drawn);
        }
        values.truncate(SAMPLE);
    }
    values.sort_unstable_by(f32::total_cmp);
    values.chunk_by(|a, b| a == b).map(|run| (run[0], run.len())).collect()
}

fn commonest(mut counts: Vec<(f32, usize)>) -> Vec<f32> {
    counts.sort_by_key(|&(_, count)| std::cmp::Reverse(count));
    let mut codes: Vec<f32> = counts.iter().take(VALUE_BINS).map(|&(code, _)| code).collect();
    codes.sort_unstable_by(f32::total_cmp);
    codes
}

/// Edges that share the rows evenly, except that a value common enough to fill a bin has one to itself.
fn quantile_edges(counts: &[(f32, usize)], bins: usize) -> Vec<f32> {
    let total: usize = counts.iter().map(|&(_, count)| count).sum();
    let is_common = |count: usize| count >= LEAST_BIN_ROWS && count * bins >= total;
    let mut common_left = counts.iter().filter(|&&(_, count)| is_common(count)).count();
    let mut other_rows_left: usize = counts.iter().map(|&(_, count)| count).filter(|&count| !is_common(count)).sum();
    let mut edges = Vec::new();
    let mut held = 0;
    for (at, pair) in counts.windows(2).enumerate() {
        let (value, count) = pair[0];
        let (next, next_count) = pair[1];
        held += count;
        if is_common(count) {
            common_left -= 1;
        } else {
            other_rows_left -= count;
        }
        let bins_left = bins - edges.len();
        let has_room_for_all = counts.len() - at <= bins_left;
        let has_its_share = held * bins_left.saturating_sub(common_left) >= other_rows_left + held;
        let is_full = has_room_for_all || has_its_share || is_common(count) || is_common(next_count);
        if is_full && held >= LEAST_BIN_ROWS && bins_left > 1 {
            // The middle of two neighbouring floats may round up to the greater.
            let middle = value.midpoint(next);
            edges.push(if middle < next { middle } else { value });
            held = 0;
        }
    }
    edges.push(f32::MAX);
    edges
}

/// A binned table, which any number of forests can be grown from at once.
#[derive(Debug)]
pub struct Binned {
    pub(super) rows: usize,
    pub(super) columns: Vec<BinnedColumn>,
    /// The bins again, row after row: a histogram reads whole rows, and a split reads one column.
    by_row: Vec<u8>,
}

impl Binned {
    /// Bins the columns. One that is shorter than the others ends in gaps.
    pub fn new(columns: &[Column<'_>]) -> Self {
        let rows = columns.iter().map(|column| column.values.len()).max().unwrap_or(0);
        let columns = parallel::map(columns, |column| BinnedColumn::new(column, rows));
        let mut by_row = Vec::with_capacity(rows * columns.len());
        for row in 0..rows {
            by_row.extend(columns.iter().map(|column| column.bins[row]));
        }
        Self { rows, columns, by_row }
    }

    pub(super) fn row(&self, row: u32) -> &[u8] {
        let width = self.columns.len();
        &self.by_row[row as usize * width..][..width]
    }
}
