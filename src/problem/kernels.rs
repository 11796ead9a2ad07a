//! A pass's innermost loops: one row against one model-sized vector. Sums are in `f64`.
//!
//! They are plain Rust. They wait on memory and on scattered reads, which vector gathers do not speed up.

use super::processor::prefetch_in_bulk;
use crate::rows::{Entries, Row};

/// Fewer bytes than this stay in the processor's second-level cache, where a prefetch would only cost time.
const CACHED_BYTES: usize = 1 << 20;

/// `x[0] + row . x[1..]`.
#[inline(always)]
pub fn score(row: Row<'_>, x: &[f64]) -> f64 {
    let weights = &x[1..];
    prefetch_columns(row, weights);
    x[0] + match row.entries() {
        Entries::NarrowOnes(columns) => columns.iter().map(|&column| weights[usize::from(column)]).sum(),
        Entries::WideOnes(columns) => columns.iter().map(|&column| weights[column as usize]).sum(),
        Entries::Narrow(columns, values) => product(columns, values, weights),
        Entries::Wide(columns, values) => product(columns, values, weights),
    }
}

#[inline(always)]
fn product<C: Copy + Into<u32>>(columns: &[C], values: &[f32], weights: &[f64]) -> f64 {
    let term = |column: C, value: f32| weights[column.into() as usize] * f64::from(value);
    // Four chains, so that the additions overlap.
    let (columns, last_columns) = columns.as_chunks::<4>();
    let (values, last_values) = values.as_chunks::<4>();
    let mut chains = [0.0; 4];
    for (columns, values) in columns.iter().zip(values) {
        for chain in 0..4 {
            chains[chain] += term(columns[chain], values[chain]);
        }
    }
    let rest: f64 = last_columns.iter().zip(last_values).map(|(&column, &value)| term(column, value)).sum();
    (chains[0] + chains[1]) + (chains[2] + chains[3]) + rest
}

/// `x += factor * (1, row)`.
#[inline(always)]
pub fn add_row(row: Row<'_>, factor: f64, x: &mut [f64]) {
    x[0] += factor;
    let weights = &mut x[1..];
    prefetch_columns(row, weights);
    row.for_each(|column, value| weights[column] += factor * value);
}

/// Whether reading `items` at random waits on memory.
#[inline(always)]
pub fn is_beyond_cache<T>(items: &[T]) -> bool {
    size_of_val(items) > CACHED_BYTES
}

/// Starts loading the item of each of the row's columns, if there are many items.
#[inline(always)]
pub fn prefetch_columns<T>(row: Row<'_>, items: &[T]) {
    if is_beyond_cache(items) {
        row.for_each(|column, _| prefetch_in_bulk(items, column));
    }
}
