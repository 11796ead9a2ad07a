//! S2: the largest of m step sizes that meets the nonmonotone Armijo condition, else `1 / k`.

use super::{Preset, Settings};

const ETA: f64 = 1e-4;
const C2: f64 = 100.0;

/// Returns alpha_k for `k > 0`, and the objective there. `objective_at` is that of `x + alpha p`.
pub fn step_size(
    settings: &Settings,
    k: u64,
    reference: f64,
    squared_length: f64,
    mut objective_at: impl FnMut(f64) -> f64,
) -> (f64, f64) {
    let least = 1.0 / k as f64;
    let greatest = match settings.preset {
        Preset::Paper => (C2 / k as f64).min(1.0),
        // The cap serves the paper's convergence proof. Here the duality gap does that job.
        Preset::Practical => 1.0,
    };
    let m = settings.trial_steps;
    let trials = (0..m).map(|below| greatest - (greatest - least) * below as f64 / m as f64);
    (trials.map(|alpha| (alpha, objective_at(alpha))))
        .find(|&(alpha, objective)| objective <= reference - ETA * alpha * squared_length)
        .unwrap_or_else(|| (least, objective_at(least)))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn alpha(m: usize, k: u64, accepts_up_to: f64) -> f64 {
        let settings = Settings { trial_steps: m, ..Settings::of(Preset::Paper) };
        step_size(&settings, k, 1.0, 1.0, |alpha| if alpha <= accepts_up_to { 0.0 } else { 2.0 }).0
    }

    #[test]
    fn takes_the_largest_acceptable_trial_or_one_over_k() {
        assert_eq!(alpha(2, 4, 1.0), 1.0);
        assert_eq!(alpha(2, 4, 0.9), 0.625);
        assert_eq!(alpha(2, 4, 0.5), 0.25);
        assert_eq!(alpha(3, 4, 0.6), 0.5);
        assert_eq!(alpha(2, 400, 1.0), 0.25);
    }

    #[test]
    fn demands_a_sufficient_decrease() {
        let settings = Settings::of(Preset::Paper);
        assert_eq!(step_size(&settings, 4, 1.0, 1.0, |_| 1.0 - 0.7 * ETA).0, 0.625);
    }
}
