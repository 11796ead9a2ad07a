//! A pass's innermost loops: one row against one model-sized vector. Sums are in `f64`.
//!
//! They are plain Rust. They wait on memory and on scattered reads, which vector gathers do not speed up.

use crate::processor::prefetch_in_bulk;
use crate::rows::{Entries, Row};

/// Fewer bytes than this stay in the processor's second-level cache, where a prefetch would only cost time.
const CACHED_BYTES: usize = 1 << 20;

/// A shorter row gains nothing from being known to be dense.
const LEAST_DENSE: usize = 16;

/// The values of a row that has the first columns and no others, in their order.
#[inline(always)]
pub fn dense_values(entries: Entries<'_>) -> Option<&[f32]> {
    let Entries::Narrow(columns, values) = entries else { return None };
    if columns.len() < LEAST_DENSE || usize::from(columns[columns.len() - 1]) != columns.len() - 1 {
        return None;
    }
    // With no branch, so that it is vectorised.
    let mut out_of_place = 0;
    let mut place = 0u16;
    for &column in columns {
        out_of_place |= column ^ place;
        place = place.wrapping_add(1);
    }
    (out_of_place == 0).then_some(values)
}

/// `x[0] + row . x[1..]`.
#[inline(always)]
pub fn score(row: Row<'_>, x: &[f64]) -> f64 {
    let weights = &x[1..];
    prefetch_columns(row, weights);
    x[0] + match row.entries() {
        Entries::NarrowOnes(columns) => columns.iter().map(|&column| weights[usize::from(column)]).sum(),
        Entries::WideOnes(columns) => columns.iter().map(|&column| weights[column as usize]).sum(),
        entries @ Entries::Narrow(columns, values) => match dense_values(entries) {
            Some(values) => dense_product(values, weights),
            None => product(columns, values, weights),
        },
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

/// It rounds as [`product`] does.
#[inline(always)]
fn dense_product(values: &[f32], weights: &[f64]) -> f64 {
    let (weights, last_weights) = weights[..values.len()].as_chunks::<4>();
    let (values, last_values) = values.as_chunks::<4>();
    let mut chains = [0.0; 4];
    for (weights, values) in weights.iter().zip(values) {
        for chain in 0..4 {
            chains[chain] += weights[chain] * f64::from(values[chain]);
        }
    }
    let rest: f64 = last_weights.iter().zip(last_values).map(|(weight, &value)| weight * f64::from(value)).sum();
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
