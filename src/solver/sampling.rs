//! S5: when the working sample grows, and by how much.

use super::settings::{SampleError, Sampling, Settings};
use crate::problem::{Joining, Order, Size};

/// A doubling sample starts with no more than one row in this many, unless that is less than one for each so many
/// features. More would spare a wide model a step, and leave the first model later.
const LEAST_FIRST_DIVISOR: usize = 8;
const MOST_FEATURES_PER_ROW: usize = 16;
/// A step on fewer rows than this saves next to no time, and on fewer than the least it is mostly noise.
const ENOUGH_FIRST_ROWS: usize = 2048;
const LEAST_FIRST_ROWS: usize = 256;

/// Many rows wait if one in this many does.
const MANY_WAITING_ONE_IN: usize = 3;

/// How an adaptive sample grows.
pub struct Growth {
    /// N_0, from the stored rows and the model's dimension. A smaller N_0 makes early steps cheaper, and noisier.
    first_size: fn(usize, usize) -> usize,
    /// The least h(N) while rows wait. A higher one reads them sooner, from a rougher point.
    least_error: f64,
    /// The same while many wait.
    least_error_of_many: f64,
    /// N_(k+1), from N_k and a theta_k below h(N_k).
    larger_size: fn(usize, f64) -> usize,
    /// How rows are picked under [`Order::Shuffled`].
    shuffled: Joining,
    /// Whether S5 also runs as soon as rows arrive, and not only at the end of an iteration.
    pub when_rows_arrive: bool,
    /// Whether a sample with nothing more to gain grows, however long the last step was.
    pub when_solved: bool,
}

impl Growth {
    /// The paper's: start with a tenth of the rows, and grow by the share theta_k, or at least by a tenth.
    pub const GRADUAL: Self = Self {
        first_size: |stored, _| stored.div_ceil(10),
        least_error: 0.0,
        least_error_of_many: 0.0,
        larger_size: |n, theta| a_tenth_more(n).max(((1.0 + theta) * n as f64).ceil() as usize),
        shuffled: Joining::Uniform,
        when_rows_arrive: false,
        when_solved: false,
    };

    /// Reaches all rows by doublings, so that the smaller samples together cost about as much as the last.
    pub const DOUBLING: Self = Self {
        first_size: halved_to_start,
        // Beside a large store new rows are a vanishing share, and would wait for ever finer steps.
        least_error: 0.3,
        // Until then a step gains more from new rows than from the same ones again, unless it overshot the point.
        least_error_of_many: 1.05,
        larger_size: |n, _| 2 * n,
        shuffled: Joining::Spread,
        when_rows_arrive: true,
        when_solved: true,
    };

    /// h(N): a proxy for the error of using only the working rows. 0 when no row waits.
    pub fn sample_error(&self, settings: &Settings, size: Size) -> f64 {
        if size.working == size.stored {
            return 0.0;
        }
        let h = match settings.sample_error {
            SampleError::Finite => (size.stored - size.working) as f64 / size.stored as f64,
            SampleError::Unbounded => 1.0 / size.working.max(1) as f64,
        };
        let many_wait = MANY_WAITING_ONE_IN * (size.stored - size.working) >= size.stored;
        h.max(if many_wait { self.least_error_of_many } else { self.least_error })
    }

    pub fn joining(&self, settings: &Settings) -> Joining {
        if settings.order == Order::Arrival { Joining::Oldest } else { self.shuffled }
    }

    /// N_0.
    pub fn first_size(&self, settings: &Settings, stored: usize, dimension: usize) -> usize {
        if settings.sampling == Sampling::Full {
            return stored;
        }
        settings.initial_rows.unwrap_or((self.first_size)(stored, dimension)).min(stored)
    }

    /// N_(k+1), after a step of length `theta`.
    pub fn next_size(&self, settings: &Settings, size: Size, theta: f64) -> usize {
        let next = match settings.sampling {
            Sampling::Full => size.stored,
            Sampling::Heur => a_tenth_more(size.working),
            Sampling::Adaptive if theta >= self.sample_error(settings, size) => size.working,
            Sampling::Adaptive => (self.larger_size)(size.working, theta),
        };
        next.min(size.stored)
    }
}

/// The stored rows, halved for as long as a step on that many is worth its loops over the model.
fn halved_to_start(stored: usize, dimension: usize) -> usize {
    let is_worth_a_step = |size: usize| {
        let is_large_share = size >= stored / LEAST_FIRST_DIVISOR;
        size >= dimension.max(ENOUGH_FIRST_ROWS) || (is_large_share && size * MOST_FEATURES_PER_ROW >= dimension)
    };
    let mut size = stored.div_ceil(2);
    while size > 1 && is_worth_a_step(size / 2) {
        size = size.div_ceil(2);
    }
    size.max(LEAST_FIRST_ROWS)
}

/// The paper's `r N` with r = 1.1, rounded up.
fn a_tenth_more(n: usize) -> usize {
    n + n.div_ceil(10)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::solver::settings::Preset;

    fn size(working: usize) -> Size {
        Size { working, stored: 1000, ..Size::default() }
    }

    #[test]
    fn the_paper_grows_only_when_the_step_is_below_h() {
        let finite = Settings::of(Preset::Paper);
        assert_eq!(Growth::GRADUAL.first_size(&finite, 3175, 61), 318);
        assert_eq!(
            [0.95, 0.5, 0.01].map(|theta| Growth::GRADUAL.next_size(&finite, size(100), theta)),
            [100, 150, 110]
        );
        assert_eq!(Growth::GRADUAL.next_size(&finite, size(990), 0.0), 1000);
        let unbounded = Settings { sample_error: SampleError::Unbounded, ..finite };
        assert_eq!([0.011, 0.009].map(|theta| Growth::GRADUAL.next_size(&unbounded, size(100), theta)), [100, 110]);
    }

    #[test]
    fn doubling_waits_for_a_step_below_h_or_below_its_floor() {
        let settings = Settings::of(Preset::Practical);
        let first = |stored, dimension| Growth::DOUBLING.first_size(&settings, stored, dimension);
        assert_eq!([100, 1000, 16_000, 1 << 24].map(|stored| first(stored, 50)), [100, 256, 2000, 2048]);
        assert_eq!([16_000, 1 << 24].map(|stored| first(stored, 100_000)), [8000, 1 << 17]);
        let next = |working, theta| Growth::DOUBLING.next_size(&settings, size(working), theta);
        assert_eq!([next(100, 1.06), next(100, 1.04)], [100, 200]);
        assert_eq!([next(500, 1.06), next(500, 1.04)], [500, 1000]);
        assert_eq!([next(990, 0.31), next(990, 0.29)], [990, 1000]);
    }

    #[test]
    fn heur_and_full_ignore_the_step() {
        let with = |sampling| Settings { sampling, ..Settings::of(Preset::Paper) };
        assert_eq!(Growth::GRADUAL.next_size(&with(Sampling::Heur), size(101), 9.0), 112);
        assert_eq!(Growth::GRADUAL.first_size(&with(Sampling::Full), 1000, 61), 1000);
    }
}
