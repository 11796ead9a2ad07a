//! A pass's innermost loops: one row against one model-sized vector. Sums are in `f64`.
//!
//! They are plain Rust. They wait on memory and on scattered reads, which vector gathers do not speed up.

use crate::rows::{Entries, Row};

/// `x[0] + row . x[1..]`.
#[inline(always)]
pub fn score(row: Row<'_>, x: &[f64]) -> f64 {
    let weights = &x[1..];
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
    row.for_each(|column, value| weights[column] += factor * value);
}

/// Asks the processor to start loading `value`.
#[inline(always)]
pub fn prefetch<T>(value: &T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch reads nothing that the program can see, and every x86-64 has SSE.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(std::ptr::from_ref(value).cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = value;
}
