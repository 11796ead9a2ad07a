//! S5: when the working sample grows, and by how much.

use super::{Preset, SampleError, Sampling, Settings};
use crate::problem::Size;

const LEAST_PRACTICAL_H: f64 = 0.3;

/// h(N): a proxy for the error of using only the working rows. 0 when no row waits.
pub fn sample_error(settings: &Settings, size: Size) -> f64 {
    let h = match settings.sample_error {
        _ if size.working == size.stored => return 0.0,
        SampleError::Finite => (size.stored - size.working) as f64 / size.stored as f64,
        SampleError::Unbounded => 1.0 / size.working.max(1) as f64,
    };
    match settings.preset {
        Preset::Paper => h,
        // Beside a large store new rows are a vanishing share, and would wait for ever finer steps.
        Preset::Practical => h.max(LEAST_PRACTICAL_H),
    }
}

/// N_0.
pub fn first_size(settings: &Settings, stored: usize) -> usize {
    let share = match settings.preset {
        Preset::Paper => stored.div_ceil(10),
        Preset::Practical => stored.div_ceil(16).max(256),
    };
    if settings.sampling == Sampling::Full { stored } else { settings.initial_rows.unwrap_or(share).min(stored) }
}

/// N_(k+1), after a step of length `theta`.
pub fn next_size(settings: &Settings, size: Size, theta: f64) -> usize {
    let n = size.working;
    let a_tenth_more = n + n.div_ceil(10);
    let next = match (settings.sampling, settings.preset) {
        (Sampling::Full, _) => size.stored,
        (Sampling::Heur, _) => a_tenth_more,
        (Sampling::Adaptive, _) if theta >= sample_error(settings, size) => n,
        (Sampling::Adaptive, Preset::Paper) => a_tenth_more.max(((1.0 + theta) * n as f64).ceil() as usize),
        (Sampling::Adaptive, Preset::Practical) => 2 * n,
    };
    next.min(size.stored)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn size(working: usize) -> Size {
        Size { working, stored: 1000, ..Size::default() }
    }

    #[test]
    fn the_paper_grows_only_when_the_step_is_below_h() {
        let finite = Settings::of(Preset::Paper);
        assert_eq!(first_size(&finite, 3175), 318);
        assert_eq!([0.95, 0.5, 0.01].map(|theta| next_size(&finite, size(100), theta)), [100, 150, 110]);
        assert_eq!(next_size(&finite, size(990), 0.0), 1000);
        let unbounded = Settings { sample_error: SampleError::Unbounded, ..finite };
        assert_eq!([0.011, 0.009].map(|theta| next_size(&unbounded, size(100), theta)), [100, 110]);
    }

    #[test]
    fn heur_and_full_ignore_the_step() {
        let with = |sampling| Settings { sampling, ..Settings::of(Preset::Paper) };
        assert_eq!(next_size(&with(Sampling::Heur), size(101), 9.0), 112);
        assert_eq!(first_size(&with(Sampling::Full), 1000), 1000);
    }
}
