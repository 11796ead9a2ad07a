//! The sweep's innermost loops: one row against the state of its columns.
//!
//! A column's state is one AVX register wide. The AVX2 kernels are chosen at run time, and round exactly as the
//! portable ones do, so a model does not depend on the processor.

use crate::problem::arithmetic::kernels::{is_beyond_cache, prefetch_columns};
use crate::processor::Width;
use crate::rows::{Entries, Row};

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

/// A column's state as four numbers, in the order of its fields.
pub trait Lanes: Copy {
    fn load(state: &ColumnState) -> Self;
    fn state(self) -> ColumnState;
    fn plus(self, other: Self) -> Self;
    fn times(self, factor: f64) -> Self;
    /// Adds `change` to the image, and moves the point with it.
    fn push(state: &mut ColumnState, change: f64);
}

impl Lanes for ColumnState {
    #[inline(always)]
    fn load(state: &ColumnState) -> Self {
        *state
    }

    #[inline(always)]
    fn state(self) -> ColumnState {
        self
    }

    #[inline(always)]
    fn plus(self, other: Self) -> Self {
        Self { point: self.point + other.point, image: 0.0, step: self.step + other.step, pull: self.pull + other.pull }
    }

    #[inline(always)]
    fn times(self, factor: f64) -> Self {
        Self { point: self.point * factor, image: 0.0, step: self.step * factor, pull: self.pull * factor }
    }

    #[inline(always)]
    fn push(state: &mut ColumnState, change: f64) {
        state.point += change * state.step;
        state.image += change;
    }
}

/// Work that is compiled for each kind of [`Lanes`].
pub trait LaneWork: Sized {
    type Output;

    /// It must be `#[inline(always)]`, as must all that it calls for each row.
    fn run<L: Lanes>(self) -> Self::Output;

    /// Runs with the fastest lanes that the processor has. A state is too narrow to gain from AVX-512.
    #[inline(always)]
    fn run_fastest(self) -> Self::Output {
        if Width::widest().has_avx2() {
            // SAFETY: the processor has AVX2.
            #[cfg(target_arch = "x86_64")]
            return unsafe { avx2::run(self) };
        }
        self.run::<ColumnState>()
    }
}

/// The states of all the columns, however they are laid out.
pub trait Columns {
    fn read<L: Lanes>(&self, entries: Entries<'_>) -> RowSums;
    /// Adds `change` times the row to the image, and moves the point with it.
    fn push<L: Lanes>(&mut self, entries: Entries<'_>, change: f64);
    /// Whether a row's states must be prefetched.
    fn are_beyond_cache(&self) -> bool;
    fn prefetch(&self, row: Row<'_>);
}

impl Columns for [ColumnState] {
    #[inline(always)]
    fn read<L: Lanes>(&self, entries: Entries<'_>) -> RowSums {
        match entries {
            Entries::NarrowOnes(columns) => read_ones::<L, _>(columns, self),
            Entries::WideOnes(columns) => read_ones::<L, _>(columns, self),
            Entries::Narrow(columns, values) => read_values::<L, _>(columns, values, self),
            Entries::Wide(columns, values) => read_values::<L, _>(columns, values, self),
        }
    }

    #[inline(always)]
    fn push<L: Lanes>(&mut self, entries: Entries<'_>, change: f64) {
        entries.for_each(
            #[inline(always)]
            |column, value| L::push(&mut self[column], change * value),
        );
    }

    #[inline(always)]
    fn are_beyond_cache(&self) -> bool {
        is_beyond_cache(self)
    }

    #[inline(always)]
    fn prefetch(&self, row: Row<'_>) {
        prefetch_columns(row, self);
    }
}

/// Both readers sum in two chains, so that the additions overlap.
#[inline(always)]
fn read_ones<L: Lanes, C: Copy + Into<u32>>(columns: &[C], states: &[ColumnState]) -> RowSums {
    let load = |column: C| &states[column.into() as usize];
    let mut even = L::load(&ColumnState::default());
    let mut odd = even;
    let (pairs, last) = columns.as_chunks();
    for &[first, second] in pairs {
        even = even.plus(L::load(load(first)));
        odd = odd.plus(L::load(load(second)));
    }
    if let [last] = *last {
        even = even.plus(L::load(load(last)));
    }
    let sums = even.plus(odd).state();
    RowSums { product: sums.point, norm: sums.step, pull: sums.pull }
}

#[inline(always)]
fn read_values<L: Lanes, C: Copy + Into<u32>>(columns: &[C], values: &[f32], states: &[ColumnState]) -> RowSums {
    /// Adds to the sums of each field times the value, and times its square.
    #[inline(always)]
    fn add<L: Lanes>([once, twice]: [L; 2], state: &ColumnState, value: f32) -> [L; 2] {
        let scaled = L::load(state).times(value.into());
        [once.plus(scaled), twice.plus(scaled.times(value.into()))]
    }
    let load = |column: C| &states[column.into() as usize];
    let mut even = [L::load(&ColumnState::default()); 2];
    let mut odd = even;
    let (column_pairs, last_column) = columns.as_chunks::<2>();
    let (value_pairs, last_value) = values.as_chunks::<2>();
    for (columns, values) in column_pairs.iter().zip(value_pairs) {
        even = add(even, load(columns[0]), values[0]);
        odd = add(odd, load(columns[1]), values[1]);
    }
    if let (&[column], &[value]) = (last_column, last_value) {
        even = add(even, load(column), value);
    }
    let once = even[0].plus(odd[0]).state();
    RowSums { product: once.point, norm: even[1].plus(odd[1]).state().step, pull: once.pull }
}

#[cfg(target_arch = "x86_64")]
mod avx2 {
    use std::arch::x86_64::*;

    use bytemuck::cast;

    use super::{ColumnState, LaneWork, Lanes};

    /// Only [`run`] names this type, so its methods run only where there is AVX2.
    #[derive(Clone, Copy)]
    struct Register(__m256d);

    #[target_feature(enable = "avx2")]
    pub fn run<W: LaneWork>(work: W) -> W::Output {
        work.run::<Register>()
    }

    impl Lanes for Register {
        #[inline(always)]
        fn load(state: &ColumnState) -> Self {
            // SAFETY: the processor has AVX2, and a state is four numbers at a multiple of 32 bytes.
            Self(unsafe { _mm256_load_pd(std::ptr::from_ref(state).cast()) })
        }

        #[inline(always)]
        fn state(self) -> ColumnState {
            let [point, image, step, pull] = cast(self.0);
            ColumnState { point, image, step, pull }
        }

        #[inline(always)]
        fn plus(self, other: Self) -> Self {
            // SAFETY: the processor has AVX2.
            Self(unsafe { _mm256_add_pd(self.0, other.0) })
        }

        #[inline(always)]
        fn times(self, factor: f64) -> Self {
            // SAFETY: the processor has AVX2.
            Self(unsafe { _mm256_mul_pd(self.0, _mm256_set1_pd(factor)) })
        }

        /// All four are stored at once, or the next load of them would wait for the store to end.
        #[inline(always)]
        fn push(state: &mut ColumnState, change: f64) {
            // SAFETY: as in `load`.
            unsafe {
                let rates = _mm_mul_pd(_mm_setr_pd(state.step, 1.0), _mm_set1_pd(change));
                let moved = _mm256_add_pd(Self::load(state).0, _mm256_zextpd128_pd256(rates));
                _mm256_store_pd(std::ptr::from_mut(state).cast(), moved);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rows::{BatchBuilder, Feature, Run, Vocabulary, pack};

    struct Visit<'a>(Entries<'a>, f64, &'a mut [ColumnState]);

    impl LaneWork for Visit<'_> {
        type Output = RowSums;

        #[inline(always)]
        fn run<L: Lanes>(self) -> RowSums {
            let Self(entries, change, states) = self;
            states.push::<L>(entries, change);
            states.read::<L>(entries)
        }
    }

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
        for (_, row) in Run::in_memory(words, 80, 0).iter() {
            let change = random.f64() - 0.5;
            let fastest = Visit(row.entries(), change, &mut found).run_fastest();
            assert_eq!(fastest, Visit(row.entries(), change, &mut expected).run::<ColumnState>());
        }
        assert!(found == expected && found.iter().all(|state| state.image != 0.0));
    }
}
