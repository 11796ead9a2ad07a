//! The logistic loss where it is needed for every row: inline, and with no branch that a vector could not take.
//!
//! The system's `exp` and `ln` are calls, which cannot be vectorised, and may round differently on another machine.

use std::f64::consts::{FRAC_1_SQRT_2, LN_2, LOG2_E};

/// Adding this rounds a number to a whole one, which is then in the low bits of the sum.
const ROUNDER: f64 = (3u64 << 51) as f64;
const FRACTION_BITS: u32 = 52;
/// ln 2 in two parts. The first is short, so that its product with an exponent is exact.
const LN_2_HIGH: f64 = f64::from_bits(0x3fe6_2e42_fee0_0000);
const LN_2_LOW: f64 = f64::from_bits(0x3dea_39ef_3579_3c76);
/// `exp` of anything below this rounds to 0.
const LEAST_EXPONENT: f64 = -750.0;
/// Beyond this the sigmoid is too near 0 or 1 to matter, so a dual step looks no further.
const GREATEST_LOGIT: f64 = 60.0;
/// Enough for bisection alone to narrow the widest bracket to any tolerance in use.
const MOST_NEWTON_STEPS: usize = 40;
/// A step may trust the sigmoid's tangent while it moves the residual by no more than this. Further would spare
/// more rows a search, but could step twice as far as the best, which gains nothing.
const TANGENT_REACH: f64 = 1.0;
/// A search within a sweep ends on a Newton step this short. The row's next visit does the rest.
const LONG_STEP_TOLERANCE: f64 = 0.02;

/// `1 / n!`, for as many terms as `exp` needs within half of ln 2.
const EXP_SERIES: [f64; 14] = {
    let mut series = [1.0; 14];
    let mut n = 1;
    while n < series.len() {
        series[n] = series[n - 1] / n as f64;
        n += 1;
    }
    series
};
/// `2 / (2 n + 3)`: the series of `2 atanh(s)` in `s^2`, after its first term.
const LN_SERIES: [f64; 10] = {
    let mut series = [0.0; 10];
    let mut n = 0;
    while n < series.len() {
        series[n] = 2.0 / (2 * n + 3) as f64;
        n += 1;
    }
    series
};

/// In two chains, of the even and of the odd powers, so that the steps overlap.
#[inline(always)]
fn polynomial<const N: usize>(series: [f64; N], x: f64) -> f64 {
    let square = x * x;
    let mut even = series[N - 2];
    let mut odd = series[N - 1];
    for pair in (0..N / 2 - 1).rev() {
        even = even * square + series[2 * pair];
        odd = odd * square + series[2 * pair + 1];
    }
    even + x * odd
}

/// 2 to the power of the whole number that `rounded` has beyond [`ROUNDER`].
#[inline(always)]
fn power_of_two(rounded: f64) -> f64 {
    f64::from_bits((rounded.to_bits() << FRACTION_BITS).wrapping_add(1f64.to_bits()))
}

/// `x` must not be above 0.
#[inline(always)]
fn exp(x: f64) -> f64 {
    // The power of two is applied in two parts, since it may be too small for a normal number.
    const LIFT: f64 = 64.0;
    let x = if x < LEAST_EXPONENT { LEAST_EXPONENT } else { x };
    let rounded = x * LOG2_E + ROUNDER;
    let twos = rounded - ROUNDER;
    let rest = (x - twos * LN_2_HIGH) - twos * LN_2_LOW;
    polynomial(EXP_SERIES, rest) * power_of_two(rounded + LIFT) * power_of_two(ROUNDER - LIFT)
}

/// `ln(x + lost)`, where `x` is normal, and `lost` is what rounding took from it near 1. It is finite at 0.
#[inline(always)]
fn ln(x: f64, lost: f64) -> f64 {
    // x is 2^twos times a number between the roots of 1/2 and of 2.
    let biased = (x.to_bits().wrapping_add(1f64.to_bits() - FRAC_1_SQRT_2.to_bits())) >> FRACTION_BITS;
    let twos = f64::from_bits(ROUNDER.to_bits() + biased) - (ROUNDER + 1023.0);
    let scale = f64::from_bits(2046u64.wrapping_sub(biased) << FRACTION_BITS);
    let excess = (x * scale - 1.0) + lost * scale;
    let s = excess / (2.0 + excess);
    twos * LN_2 + (excess - s * (excess - s * s * polynomial(LN_SERIES, s * s)))
}

/// `ln(1 + x)`, for `x` from -1 to 1.
#[inline(always)]
fn ln_1p(x: f64) -> f64 {
    let sum = 1.0 + x;
    ln(sum, x - (sum - 1.0))
}

/// The loss at the residual `e`. Like [`conjugate`], it errs by no more than the roundings that
/// [`crate::problem::sum_error`] spares for a term.
#[inline(always)]
pub fn value(e: f64) -> f64 {
    (if e > 0.0 { e } else { 0.0 }) + ln_1p(exp(-e.abs()))
}

/// The convex conjugate at a dual `a`, which must be an `f32` from 0 to 1.
#[inline(always)]
pub fn conjugate(a: f64) -> f64 {
    a * ln(a, 0.0) + (1.0 - a) * ln_1p(-a)
}

/// `exp(x)` to 1e-8 of itself, in few steps that wait for each other. `x` must be within [`GREATEST_LOGIT`].
#[inline(always)]
fn rough_exp(x: f64) -> f64 {
    let [c0, c1, c2, c3, c4, c5, c6, c7, ..] = EXP_SERIES;
    let rounded = x * LOG2_E + ROUNDER;
    let rest = x - (rounded - ROUNDER) * LN_2;
    let square = rest * rest;
    let low = (c0 + c1 * rest) + square * (c2 + c3 * rest);
    let high = (c4 + c5 * rest) + square * (c6 + c7 * rest);
    (low + square * square * high) * power_of_two(rounded)
}

/// The logit of the best dual for a row at `a`, whose residual `e` falls by `stiffness` for each unit of dual.
/// It solves `t = e - stiffness (sigmoid(t) - a)` by Newton's method inside a bracket, and returns the last `t`
/// and the step that is still to be taken off it.
#[inline(always)]
pub fn best_logit(a: f64, e: f64, stiffness: f64, tolerance: f64, sigmoid: impl Fn(f64) -> f64) -> (f64, f64) {
    let mut low = (e - stiffness * (1.0 - a)).max(-GREATEST_LOGIT);
    let mut high = (e + stiffness * a).min(GREATEST_LOGIT);
    let mut t = e.max(low).min(high);
    for _ in 0..MOST_NEWTON_STEPS {
        let slope = sigmoid(t);
        let excess = t - e + stiffness * (slope - a);
        let step = excess / (1.0 + stiffness * slope * (1.0 - slope));
        if step.abs() < tolerance || high <= low {
            return (t, step);
        }
        if excess > 0.0 {
            high = t;
        } else {
            low = t;
        }
        let newton = t - step;
        let is_safe = low < newton && newton < high && step.abs() < 0.5 * (high - low);
        t = if is_safe { newton } else { 0.5 * (low + high) };
    }
    (t, 0.0)
}

/// A dual near the best one, from 0 to 1. For most rows it takes one exponential and one division.
///
/// It takes the sigmoid for its tangent at `e`, which gives `a + (s - a) / (1 + stiffness s (1 - s))`.
#[inline(always)]
pub fn quick_step(a: f64, e: f64, stiffness: f64) -> f64 {
    let odds_against = rough_exp(-e);
    let total = 1.0 + odds_against;
    // Both parts of the quotient are multiplied by the square of `total`, which spares a division.
    let change = total * (1.0 - a * total) / (total * total + stiffness * odds_against);
    let holds = e.abs() <= GREATEST_LOGIT && (stiffness * change).abs() <= TANGENT_REACH;
    let dual = if holds { a + change } else { long_step(a, e, stiffness) };
    dual.clamp(0.0, 1.0)
}

#[cold]
fn long_step(a: f64, e: f64, stiffness: f64) -> f64 {
    let sigmoid = |t: f64| (1.0 + rough_exp(-t.clamp(-GREATEST_LOGIT, GREATEST_LOGIT))).recip();
    let (t, step) = best_logit(a, e, stiffness, LONG_STEP_TOLERANCE, sigmoid);
    // Along the tangent, as Newton's step was. A stiff row would magnify the curve's distance from it.
    let slope = sigmoid(t);
    slope - step * slope * (1.0 - slope)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::problem::Loss;
    use crate::problem::arithmetic::fused::fused_at;
    use crate::processor::Width;

    /// Of the 16 roundings that a term is spared. It includes the error of the system's functions.
    const ERROR: f64 = 5.0 * f64::EPSILON;

    fn residuals() -> Vec<f64> {
        let mut random = fastrand::Rng::with_seed(1);
        let drawn = (0..100_000).map(|at| (random.f64() - 0.5) * [1e-9, 1.0, 8.0, 80.0, 1600.0][at % 5]);
        drawn.chain([0.0, -745.0, -1e300, 1e300, f64::NEG_INFINITY]).collect()
    }

    fn dual(e: f64) -> f64 {
        f64::from(crate::problem::sigmoid(e) as f32)
    }

    #[test]
    fn the_value_and_the_conjugate_err_by_a_few_roundings() {
        let is_close = |found: f64, exact: f64| (found - exact).abs() <= ERROR * exact.abs() + 1e-323;
        for e in residuals() {
            assert!(is_close(value(e), Loss::Logistic.value(e)), "{e}");
            assert!(is_close(conjugate(dual(e)), Loss::Logistic.conjugate(dual(e))), "{e}");
        }
        assert!(value(f64::NAN).is_nan());
        assert_eq!(value(f64::INFINITY), f64::INFINITY);
    }

    #[test]
    fn every_width_rounds_alike() {
        let residuals = residuals();
        let duals: Vec<f64> = residuals.iter().copied().map(dual).collect();
        let at = |width| {
            let mut results = vec![0.0; duals.len()];
            fused_at(width, [&residuals, &duals], [&mut results], |[e, a], [result]| {
                *result = value(e) + conjugate(a);
                []
            });
            results
        };
        let found: Vec<_> = Width::all().map(at).collect();
        assert!(found.iter().all(|results| *results == found[0]));
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(5000))]
        #[test]
        fn a_quick_step_gains_a_good_part_of_what_the_best_does(from in -70.0..70.0, e in prop_oneof![-9.0..9.0, -70.0..70.0], log_stiffness in -8.0..12.0f64) {
            let a = dual(from);
            let stiffness = log_stiffness.exp();
            let gain = |to: f64| {
                (to - a) * e - 0.5 * stiffness * (to - a).powi(2) - Loss::Logistic.conjugate(to) + Loss::Logistic.conjugate(a)
            };
            let best = Loss::Logistic.dual_step(a, e, stiffness);
            prop_assert!(gain(quick_step(a, e, stiffness)) >= 0.35 * gain(best) - 1e-12);
        }
    }
}
