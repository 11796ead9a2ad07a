//! One loop that reads several model-sized vectors, writes several, and takes several sums.
//!
//! On a wide model such loops wait on memory, so one that does much costs little more than one that does little.

use super::vector::CHUNK;
use crate::parallel;
use crate::processor::Width;

/// Each sum is kept in this many parts, whatever the processor's width, so that all round alike.
const LANES: usize = 32;

/// Shows `each` the entries of the `inputs` and the `outputs` at every index, and sums what it returns.
/// The vectors must be of one length, and there must be an input.
#[inline(always)]
pub fn fused<const I: usize, const O: usize, const N: usize>(
    inputs: [&[f64]; I],
    outputs: [&mut [f64]; O],
    each: impl Fn([f64; I], &mut [f64; O]) -> [f64; N] + Sync + Copy,
) -> [f64; N] {
    by_chunks(inputs, outputs, &|(inputs, outputs)| fused_at(Width::widest(), inputs, outputs, each))
}

type Vectors<'a, const I: usize, const O: usize> = ([&'a [f64]; I], [&'a mut [f64]; O]);

fn by_chunks<'a, const I: usize, const O: usize, const N: usize>(
    inputs: [&'a [f64]; I],
    outputs: [&'a mut [f64]; O],
    of_chunk: &(dyn Fn(Vectors<'a, I, O>) -> [f64; N] + Sync),
) -> [f64; N] {
    let len = inputs[0].len();
    if len <= CHUNK {
        return of_chunk((inputs, outputs));
    }
    let mut outputs = outputs.map(|vector| vector.chunks_mut(CHUNK));
    let chunk_at = |start: usize| {
        let inputs = inputs.map(|vector| &vector[start..len.min(start + CHUNK)]);
        (inputs, outputs.each_mut().map(|chunks| chunks.next().unwrap_or_default()))
    };
    let chunk_sums = parallel::map((0..len).step_by(CHUNK).map(chunk_at), of_chunk);
    std::array::from_fn(|sum| chunk_sums.iter().map(|sums| sums[sum]).sum())
}

/// The same on one thread, at a given width.
#[inline(never)]
#[expect(clippy::needless_range_loop, reason = "plain indices are what the compiler vectorises")]
pub(crate) fn fused_at<const I: usize, const O: usize, const N: usize>(
    width: Width,
    inputs: [&[f64]; I],
    outputs: [&mut [f64]; O],
    each: impl Fn([f64; I], &mut [f64; O]) -> [f64; N],
) -> [f64; N] {
    let len = inputs[0].len();
    assert!(inputs.iter().all(|vector| vector.len() == len) && outputs.iter().all(|vector| vector.len() == len));
    let inputs = inputs.map(<[f64]>::as_ptr);
    let outputs = outputs.map(<[f64]>::as_mut_ptr);
    let parts = width.run(
        #[inline(always)]
        move || {
            let mut parts = [[0.0; LANES]; N];
            for start in (0..len).step_by(LANES) {
                for lane in 0..LANES.min(len - start) {
                    let mut read = [0.0; I];
                    let mut written = [0.0; O];
                    for vector in 0..I {
                        // SAFETY: the index is below `len`, which is every vector's length.
                        read[vector] = unsafe { *inputs[vector].add(start + lane) };
                    }
                    for vector in 0..O {
                        // SAFETY: as above.
                        written[vector] = unsafe { *outputs[vector].add(start + lane) };
                    }
                    let terms = each(read, &mut written);
                    for vector in 0..O {
                        // SAFETY: as above, and the outputs are borrowed by this function alone.
                        unsafe { *outputs[vector].add(start + lane) = written[vector] };
                    }
                    for sum in 0..N {
                        parts[sum][lane] += terms[sum];
                    }
                }
            }
            parts
        },
    );
    parts.map(|parts| parts.iter().sum())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_entry_is_written_and_summed_once() {
        for len in [0, 1, LANES, LANES + 1, CHUNK, 2 * CHUNK + 7] {
            let input: Vec<f64> = (0..len).map(|index| index as f64).collect();
            let mut output = vec![1.0; len];
            let sums = fused([&input], [&mut output], |[input], [output]| {
                *output += input;
                [1.0, *output]
            });
            assert_eq!(sums, [len, len * (len + 1) / 2].map(|sum| sum as f64));
            assert!(output.iter().zip(&input).all(|(output, input)| *output == input + 1.0));
        }
    }

    #[test]
    fn every_width_rounds_alike() {
        let mut random = fastrand::Rng::with_seed(1);
        let [a, b] = [(); 2].map(|()| Vec::from_iter((0..1001).map(|_| random.f64() - 0.5)));
        let at = |width| fused_at(width, [&a, &b], [], |[a, b], []| [a * b + a, a / b]);
        let found: Vec<_> = Width::all().map(at).collect();
        assert!(found.iter().all(|sums| *sums == found[0]), "{found:?}");
    }
}
