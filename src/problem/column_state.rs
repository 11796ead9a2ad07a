//! The sweep's innermost loops: one row against the state of its columns.
//!
//! A column's state is one AVX register wide. The AVX2 kernels are chosen at run time, and round exactly as the
//! portable ones do, so a model does not depend on the processor.

use crate::rows::Row;

/// Shorter rows fit in a few cache lines, and gain nothing from a call to the AVX2 kernels.
pub const LONG_ROW: usize = 32;

/// All that a visit needs of one column, in half a cache line.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[repr(C, align(32))]
pub struct ColumnState {
    /// The column's weight in the proximal point.
    pub point: f64,
    /// The change in the dual image during this sweep.
    pub image: f64,
    /// How far `point` moves for each unit of `image`.
    pub step: f64,
    /// `step` times the column's mean.
    pub pull: f64,
}

/// A row's sums of `value point`, `value^2 step` and `value pull`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct RowSums {
    pub product: f64,
    pub norm: f64,
    pub pull: f64,
}

#[derive(Clone, Copy)]
pub struct Kernels {
    /// Set only where the processor has it.
    has_avx2: bool,
}

impl Kernels {
    pub fn fastest() -> Self {
        #[cfg(target_arch = "x86_64")]
        return Self { has_avx2: is_x86_feature_detected!("avx2") };
        #[cfg(not(target_arch = "x86_64"))]
        Self { has_avx2: false }
    }

    #[inline(always)]
    pub fn read(self, row: Row<'_>, states: &[ColumnState]) -> RowSums {
        if self.has_avx2 && row.feature_count() >= LONG_ROW {
            // SAFETY: the processor has AVX2.
            #[cfg(target_arch = "x86_64")]
            return unsafe { avx2::read(row, states) };
        }
        let mut sums = RowSums::default();
        row.for_each(|column, value| {
            let state = &states[column];
            sums.product += state.point * value;
            sums.norm += state.step * value * value;
            sums.pull += state.pull * value;
        });
        sums
    }

    /// Adds `change` times the row to the image, and moves the point with it.
    #[inline(always)]
    pub fn push(self, row: Row<'_>, change: f64, states: &mut [ColumnState]) {
        if self.has_avx2 && row.feature_count() >= LONG_ROW {
            // SAFETY: the processor has AVX2.
            #[cfg(target_arch = "x86_64")]
            return unsafe { avx2::push(row, change, states) };
        }
        row.for_each(|column, value| {
            let state = &mut states[column];
            state.point += change * value * state.step;
            state.image += change * value;
        });
    }
}

#[cfg(target_arch = "x86_64")]
mod avx2 {
    use std::arch::x86_64::*;

    use bytemuck::cast;

    use super::{ColumnState, Row, RowSums};

    #[inline]
    #[target_feature(enable = "avx2")]
    pub fn read(row: Row<'_>, states: &[ColumnState]) -> RowSums {
        // The sums of each field times the value, and times its square.
        let mut once = _mm256_setzero_pd();
        let mut twice = _mm256_setzero_pd();
        row.for_each(|column, value| {
            let ColumnState { point, image, step, pull } = states[column];
            let value = _mm256_set1_pd(value);
            let scaled = _mm256_mul_pd(_mm256_setr_pd(point, image, step, pull), value);
            once = _mm256_add_pd(once, scaled);
            twice = _mm256_add_pd(twice, _mm256_mul_pd(scaled, value));
        });
        let [product, _, _, pull]: [f64; 4] = cast(once);
        let [_, _, norm, _]: [f64; 4] = cast(twice);
        RowSums { product, norm, pull }
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    pub fn push(row: Row<'_>, change: f64, states: &mut [ColumnState]) {
        row.for_each(|column, value| {
            let ColumnState { point, image, step, pull } = states[column];
            let moves = _mm256_mul_pd(_mm256_set1_pd(change * value), _mm256_setr_pd(step, 1.0, 0.0, 0.0));
            let [point, image, step, pull] = cast(_mm256_add_pd(_mm256_setr_pd(point, image, step, pull), moves));
            states[column] = ColumnState { point, image, step, pull };
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rows::{BatchBuilder, Feature, Run, Vocabulary, pack};

    #[test]
    fn the_fastest_kernels_round_as_the_portable_ones_do() {
        const COLUMNS: u64 = 70_000;
        let mut random = fastrand::Rng::with_seed(1);
        let mut batch = BatchBuilder::default();
        // The first row numbers every column. The rest are narrow or wide, with values or with ones.
        for place in 0..80 {
            let (ids, stride) = if place % 2 == 0 { (COLUMNS, 1 + 23 * place) } else { (200, 1 + place % 9) };
            batch.number_label(1.0).unwrap();
            for id in (0..ids).step_by(stride as usize) {
                batch.feature(Feature::Id(id), if place % 4 < 2 { 1.0 } else { random.f64() - 0.5 }).unwrap();
            }
            batch.end_row(place).unwrap();
        }
        let mut vocabulary = Vocabulary::default();
        let mut words = Vec::new();
        for row in batch.finish(80).rows() {
            pack(row, &mut vocabulary, usize::MAX, &mut words).unwrap();
        }

        let state = |_| ColumnState { point: random.f64() - 0.5, image: 0.0, step: random.f64(), pull: random.f64() };
        let mut expected: Vec<ColumnState> = (0..COLUMNS).map(state).collect();
        let mut found = expected.clone();
        let fastest = Kernels::fastest();
        let portable = Kernels { has_avx2: false };
        for (_, row) in Run::in_memory(words, 80, 0).iter() {
            assert_eq!(fastest.read(row, &found), portable.read(row, &expected));
            let change = random.f64() - 0.5;
            fastest.push(row, change, &mut found);
            portable.push(row, change, &mut expected);
        }
        assert!(found == expected && found.iter().all(|state| state.image != 0.0));
    }
}
