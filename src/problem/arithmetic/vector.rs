//! Loops over model-sized vectors. Long ones use every thread, in fixed chunks, so that the result
//! does not depend on how many there are.

use rayon::prelude::*;

use crate::parallel;

/// The entries in one thread's task. Fewer would spread shorter vectors over threads, at more cost in
/// handing out. It fixes the order of additions, so a change moves the results' last digits.
pub(crate) const CHUNK: usize = 1 << 15;

pub fn sum(len: usize, term: impl Fn(usize) -> f64 + Sync) -> f64 {
    let of_chunk = |chunk: usize| {
        let start = chunk * CHUNK;
        let end = len.min((chunk + 1) * CHUNK);
        // Two chains, so that the additions overlap.
        let pairs = (0..(end - start) / 2).map(|pair| start + 2 * pair);
        let (even, odd) = pairs.fold((0.0, 0.0), |(even, odd), j| (even + term(j), odd + term(j + 1)));
        let unpaired = if (end - start) % 2 == 1 { term(end - 1) } else { 0.0 };
        even + odd + unpaired
    };
    sum_of_chunks(len.div_ceil(CHUNK), &of_chunk)
}

fn sum_of_chunks(chunks: usize, of_chunk: &(dyn Fn(usize) -> f64 + Sync)) -> f64 {
    if chunks <= 1 {
        of_chunk(0)
    } else {
        parallel::map(0..chunks, of_chunk).into_iter().fold(0.0, |sum, part| sum + part)
    }
}

/// The most that [`sum`] can err over `len` terms, each a few roundings old, as a share of the sum of their sizes.
pub fn vector_sum_error(len: usize) -> f64 {
    const ROUNDINGS_PER_TERM: usize = 8;
    (len.min(CHUNK) / 2 + len / CHUNK + ROUNDINGS_PER_TERM) as f64 * f64::EPSILON
}

pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    sum(a.len(), |j| a[j] * b[j])
}

/// Replaces each entry with what `new` makes of its index and its value.
#[inline(always)]
pub fn update<T: Copy + Send>(vector: &mut [T], new: impl Fn(usize, T) -> T + Sync) {
    let of_chunk = |(chunk, entries): (usize, &mut [T])| {
        entries.iter_mut().enumerate().for_each(|(at, entry)| *entry = new(chunk * CHUNK + at, *entry));
    };
    update_chunks(vector, &of_chunk);
}

type ChunkWork<'a, T> = &'a (dyn Fn((usize, &mut [T])) + Sync);

fn update_chunks<T: Send>(vector: &mut [T], of_chunk: ChunkWork<'_, T>) {
    if vector.len() <= CHUNK {
        of_chunk((0, vector));
    } else {
        parallel::map(vector.chunks_mut(CHUNK).enumerate(), of_chunk);
    }
}

/// Sets the entries of these columns to 0, as far as the vector reaches.
pub fn clear_columns(vector: &mut [f64], columns: &[u32]) {
    for &column in columns {
        if let Some(entry) = vector.get_mut(column as usize + 1) {
            *entry = 0.0;
        }
    }
}

/// Resizes a vector with zeros. The threads share the page faults of a long one.
pub fn resize(vector: &mut Vec<f64>, len: usize) {
    if len > vector.len() + CHUNK {
        vector.par_extend(rayon::iter::repeat_n(0.0, len - vector.len()).with_min_len(CHUNK));
    }
    vector.resize(len, 0.0);
}

/// `1 / total`, or 0 for an empty total, so that a mean over no weight is 0.
pub fn reciprocal(total: f64) -> f64 {
    if total > 0.0 { total.recip() } else { 0.0 }
}
