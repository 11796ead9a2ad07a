//! S2: the largest of m step sizes that meets the nonmonotone Armijo condition, else `1 / k`.

/// The paper's eta: the share of `alpha |p|^2` by which a step must get below F_k.
const ETA: f64 = 1e-4;
/// The paper's C_2: the iteration after which a shrinking cap falls below 1.
const C2: f64 = 100.0;

/// The greatest step size to try.
#[derive(Clone, Copy)]
pub enum StepCap {
    /// `min(1, C_2 / k)`, which the paper's proof of convergence needs.
    Shrinking,
    /// Always 1. The duality gap then shows convergence, in place of the proof.
    One,
}

/// Returns alpha_k for `k > 0`. `objective_at` is that of `x + alpha p`, and its last call is at alpha_k.
pub fn step_size(
    cap: StepCap,
    trials: usize,
    k: u64,
    reference: f64,
    squared_length: f64,
    mut objective_at: impl FnMut(f64) -> f64,
) -> f64 {
    let least = 1.0 / k as f64;
    let greatest = match cap {
        StepCap::Shrinking => (C2 / k as f64).min(1.0),
        StepCap::One => 1.0,
    };
    for trial in 0..trials {
        let alpha = greatest - (greatest - least) * trial as f64 / trials as f64;
        if objective_at(alpha) <= reference - ETA * alpha * squared_length {
            return alpha;
        }
    }
    objective_at(least);
    least
}

#[cfg(test)]
mod tests {
    use super::*;

    fn alpha(m: usize, k: u64, accepts_up_to: f64) -> f64 {
        step_size(StepCap::Shrinking, m, k, 1.0, 1.0, |alpha| if alpha <= accepts_up_to { 0.0 } else { 2.0 })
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
        assert_eq!(step_size(StepCap::Shrinking, 2, 4, 1.0, 1.0, |_| 1.0 - 0.7e-4), 0.625);
    }

    #[test]
    fn a_cap_of_one_never_shrinks() {
        assert_eq!(step_size(StepCap::One, 2, 400, 1.0, 1.0, |_| 0.0), 1.0);
    }
}
