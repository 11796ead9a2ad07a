//! S5: when the working sample grows, and by how much.

use super::settings::{SampleError, Sampling, Settings};
use crate::problem::Size;

/// How an adaptive sample grows.
pub struct Growth {
    /// N_0 is the stored rows divided by this. A smaller N_0 makes early steps cheaper, and noisier.
    first_divisor: usize,
    /// The least N_0, where there are that many rows.
    least_first_size: usize,
    /// The least h(N) while rows wait. A higher one reads them sooner, from a rougher point.
    least_error: f64,
    /// N_(k+1), from N_k and a theta_k below h(N_k).
    larger_size: fn(usize, f64) -> usize,
    /// Whether S5 also runs as soon as rows arrive, and not only at the end of an iteration.
    pub when_rows_arrive: bool,
    /// Whether a sample with nothing more to gain grows, however long the last step was.
    pub when_solved: bool,
}

impl Growth {
    /// The paper's: start with a tenth of the rows, and grow by the share theta_k, or at least by a tenth.
    pub const GRADUAL: Self = Self {
        first_divisor: 10,
        least_first_size: 0,
        least_error: 0.0,
        larger_size: |n, theta| a_tenth_more(n).max(((1.0 + theta) * n as f64).ceil() as usize),
        when_rows_arrive: false,
        when_solved: false,
    };

    /// Reaches all rows in four doublings, so that the smaller samples together cost about as much as the last.
    pub const DOUBLING: Self = Self {
        first_divisor: 16,
        least_first_size: 256,
        // Beside a large store new rows are a vanishing share, and would wait for ever finer steps.
        least_error: 0.3,
        larger_size: |n, _| 2 * n,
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
        h.max(self.least_error)
    }

    /// N_0.
    pub fn first_size(&self, settings: &Settings, stored: usize) -> usize {
        if settings.sampling == Sampling::Full {
            return stored;
        }
        let share = stored.div_ceil(self.first_divisor).max(self.least_first_size);
        settings.initial_rows.unwrap_or(share).min(stored)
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
        assert_eq!(Growth::GRADUAL.first_size(&finite, 3175), 318);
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
        let first = |stored| Growth::DOUBLING.first_size(&settings, stored);
        assert_eq!([100, 1000, 16_000].map(first), [100, 256, 1000]);
        let next = |working, theta| Growth::DOUBLING.next_size(&settings, size(working), theta);
        assert_eq!([next(100, 0.91), next(100, 0.89)], [100, 200]);
        assert_eq!([next(990, 0.31), next(990, 0.29)], [990, 1000]);
    }

    #[test]
    fn heur_and_full_ignore_the_step() {
        let with = |sampling| Settings { sampling, ..Settings::of(Preset::Paper) };
        assert_eq!(Growth::GRADUAL.next_size(&with(Sampling::Heur), size(101), 9.0), 112);
        assert_eq!(Growth::GRADUAL.first_size(&with(Sampling::Full), 1000), 1000);
    }
}
