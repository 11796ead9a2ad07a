//! The columns' states for a sweep over dense rows: each field of neighbouring columns side by side, so that one
//! instruction serves several columns.

use super::column_state::{ColumnState, Columns, Lanes, RowSums};
use crate::problem::arithmetic::kernels::dense_values;
use crate::rows::{Entries, Row};

/// The columns in a block. It fixes the order of additions, whatever the processor's width.
const BLOCK: usize = 8;

/// As many [`ColumnState`]s.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
struct Block {
    point: [f64; BLOCK],
    image: [f64; BLOCK],
    step: [f64; BLOCK],
    pull: [f64; BLOCK],
}

pub struct ColumnBlocks(Vec<Block>);

impl ColumnBlocks {
    pub fn of(states: &[ColumnState]) -> Self {
        let mut blocks = vec![Block::default(); states.len().div_ceil(BLOCK)];
        for (column, state) in states.iter().enumerate() {
            let block = &mut blocks[column / BLOCK];
            block.point[column % BLOCK] = state.point;
            block.step[column % BLOCK] = state.step;
            block.pull[column % BLOCK] = state.pull;
        }
        Self(blocks)
    }

    pub fn copy_image_to(&self, states: &mut [ColumnState]) {
        for (state, image) in states.iter_mut().zip(self.0.iter().flat_map(|block| block.image)) {
            state.image = image;
        }
    }
}

/// The values that fill the first blocks, and the other entries. A row that is not dense fills none.
#[inline(always)]
fn split(entries: Entries<'_>) -> (&[[f32; BLOCK]], Entries<'_>) {
    match (entries, dense_values(entries)) {
        (Entries::Narrow(columns, _), Some(values)) => {
            let (whole, rest) = values.as_chunks();
            (whole, Entries::Narrow(&columns[BLOCK * whole.len()..], rest))
        }
        _ => (&[], entries),
    }
}

impl Columns for ColumnBlocks {
    #[inline(always)]
    fn read<L: Lanes>(&self, entries: Entries<'_>) -> RowSums {
        let (whole, rest) = split(entries);
        let [mut product, mut norm, mut pull] = [[0.0; BLOCK]; 3];
        for (block, values) in self.0.iter().zip(whole) {
            for lane in 0..BLOCK {
                let value = f64::from(values[lane]);
                product[lane] += block.point[lane] * value;
                norm[lane] += block.step[lane] * value * value;
                pull[lane] += block.pull[lane] * value;
            }
        }
        // Opaque, or the compiler would arrange the loop above for these sums, and not by lanes.
        let [product, norm, pull] = std::hint::black_box([product, norm, pull]);
        let mut sums = RowSums { product: total(product), norm: total(norm), pull: total(pull) };
        rest.for_each(|column, value| {
            let block = &self.0[column / BLOCK];
            sums.product += block.point[column % BLOCK] * value;
            sums.norm += block.step[column % BLOCK] * value * value;
            sums.pull += block.pull[column % BLOCK] * value;
        });
        sums
    }

    #[inline(always)]
    fn push<L: Lanes>(&mut self, entries: Entries<'_>, change: f64) {
        let (whole, rest) = split(entries);
        for (block, &values) in self.0.iter_mut().zip(whole) {
            for (lane, value) in values.into_iter().enumerate() {
                block.push(lane, change * f64::from(value));
            }
        }
        rest.for_each(|column, value| self.0[column / BLOCK].push(column % BLOCK, change * value));
    }

    #[inline(always)]
    fn are_beyond_cache(&self) -> bool {
        false
    }

    #[inline(always)]
    fn prefetch(&self, _: Row<'_>) {}
}

impl Block {
    #[inline(always)]
    fn push(&mut self, lane: usize, change: f64) {
        self.point[lane] += change * self.step[lane];
        self.image[lane] += change;
    }
}

#[inline(always)]
fn total([a, b, c, d, e, f, g, h]: [f64; BLOCK]) -> f64 {
    ((a + e) + (c + g)) + ((b + f) + (d + h))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn blocks_give_what_single_states_do_for_dense_rows_and_others() {
        // Small whole numbers, whose sums are exact in any order.
        let mut random = fastrand::Rng::with_seed(1);
        let mut draw = || f64::from(random.i8(-3..=3));
        let mut states =
            Vec::from_iter((0..37).map(|_| ColumnState { point: draw(), image: 0.0, step: draw(), pull: draw() }));
        let mut blocks = ColumnBlocks::of(&states);
        let swapped = [1, 0].into_iter().chain(2..37).collect();
        for columns in [(0..37).collect(), (0..32).collect(), (1..37).collect(), swapped, Vec::<u16>::new()] {
            let values: Vec<f32> = columns.iter().map(|_| draw() as f32).collect();
            let entries = Entries::Narrow(&columns, &values);
            blocks.push::<ColumnState>(entries, 2.0);
            Columns::push::<ColumnState>(&mut states[..], entries, 2.0);
            assert_eq!(blocks.read::<ColumnState>(entries), states[..].read::<ColumnState>(entries));
        }
        let mut copied = states.clone();
        blocks.copy_image_to(&mut copied);
        assert_eq!(copied, states);
    }
}
