//! The sweep's innermost loops: one row against the lanes of its columns.
//!
//! A lane is one AVX register wide. The AVX2 kernels are chosen at run time, and round exactly as the
//! portable ones do, so a model does not depend on the processor.

use crate::rows::Row;

/// Shorter rows fit in a few cache lines, and gain nothing from a call to the AVX2 kernels.
pub const LONG_ROW: usize = 32;

/// All that a visit needs of one column, in half a cache line.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[repr(C, align(32))]
pub struct Lane {
    pub point: f64,
    pub image: f64,
    pub step: f64,
    pub pull: f64,
}

/// A row's sums of `value point`, `value^2 step` and `value pull`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Reading {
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
    pub fn read(self, row: Row<'_>, lanes: &[Lane]) -> Reading {
        if self.has_avx2 && row.feature_count() >= LONG_ROW {
            // SAFETY: the processor has AVX2.
            #[cfg(target_arch = "x86_64")]
            return unsafe { avx2::read(row, lanes) };
        }
        let mut sums = Reading::default();
        row.for_each(|column, value| {
            let lane = &lanes[column];
            sums.product += lane.point * value;
            sums.norm += lane.step * value * value;
            sums.pull += lane.pull * value;
        });
        sums
    }

    /// Adds `change` times the row to the image, and moves the point with it.
    #[inline(always)]
    pub fn push(self, row: Row<'_>, change: f64, lanes: &mut [Lane]) {
        if self.has_avx2 && row.feature_count() >= LONG_ROW {
            // SAFETY: the processor has AVX2.
            #[cfg(target_arch = "x86_64")]
            return unsafe { avx2::push(row, change, lanes) };
        }
        row.for_each(|column, value| {
            let lane = &mut lanes[column];
            lane.point += change * value * lane.step;
            lane.image += change * value;
        });
    }
}

#[cfg(target_arch = "x86_64")]
mod avx2 {
    use std::arch::x86_64::*;

    use bytemuck::cast;

    use super::{Lane, Reading, Row};

    #[inline]
    #[target_feature(enable = "avx2")]
    pub fn read(row: Row<'_>, lanes: &[Lane]) -> Reading {
        let (mut once, mut twice) = (_mm256_setzero_pd(), _mm256_setzero_pd());
        row.for_each(|column, value| {
            let (Lane { point, image, step, pull }, value) = (lanes[column], _mm256_set1_pd(value));
            let scaled = _mm256_mul_pd(_mm256_setr_pd(point, image, step, pull), value);
            once = _mm256_add_pd(once, scaled);
            twice = _mm256_add_pd(twice, _mm256_mul_pd(scaled, value));
        });
        let ([product, _, _, pull], [_, _, norm, _]): ([f64; 4], [f64; 4]) = (cast(once), cast(twice));
        Reading { product, norm, pull }
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    pub fn push(row: Row<'_>, change: f64, lanes: &mut [Lane]) {
        row.for_each(|column, value| {
            let Lane { point, image, step, pull } = lanes[column];
            let moves = _mm256_mul_pd(_mm256_set1_pd(change * value), _mm256_setr_pd(step, 1.0, 0.0, 0.0));
            let [point, image, step, pull] = cast(_mm256_add_pd(_mm256_setr_pd(point, image, step, pull), moves));
            lanes[column] = Lane { point, image, step, pull };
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
        let (mut random, mut batch) = (fastrand::Rng::with_seed(1), BatchBuilder::default());
        // The first row numbers every column. The rest are narrow or wide, with values or with ones.
        for place in 0..80 {
            let (ids, stride) = if place % 2 == 0 { (COLUMNS, 1 + 23 * place) } else { (200, 1 + place % 9) };
            batch.number_label(1.0).unwrap();
            for id in (0..ids).step_by(stride as usize) {
                batch.feature(Feature::Id(id), if place % 4 < 2 { 1.0 } else { random.f64() - 0.5 }).unwrap();
            }
            batch.end_row(place).unwrap();
        }
        let (mut vocabulary, mut words) = (Vocabulary::default(), Vec::new());
        batch.finish(80).rows().for_each(|row| pack(row, &mut vocabulary, usize::MAX, &mut words).unwrap());

        let lane = |_| Lane { point: random.f64() - 0.5, image: 0.0, step: random.f64(), pull: random.f64() };
        let mut expected: Vec<Lane> = (0..COLUMNS).map(lane).collect();
        let (mut found, fastest, portable) = (expected.clone(), Kernels::fastest(), Kernels { has_avx2: false });
        for (_, row) in Run::in_memory(words, 80, 0).iter() {
            assert_eq!(fastest.read(row, &found), portable.read(row, &expected));
            let change = random.f64() - 0.5;
            fastest.push(row, change, &mut found);
            portable.push(row, change, &mut expected);
        }
        assert!(found == expected && found.iter().all(|lane| lane.image != 0.0));
    }
}
