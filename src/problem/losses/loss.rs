//! Losses, each a convex function of a row's residual `e = offset - sign * score`.
//!
//! All but the logistic loss are `max over low <= a <= high of (a e - curvature a^2 / 2)`, so one
//! set of formulas gives their values, slopes, conjugates and dual steps.

use serde::{Deserialize, Serialize};

use crate::problem::losses::logistic;

/// The logistic step ends on a Newton step this short, whose error is about its square. A shorter one
/// would cost another exponential a visit, for digits that an `f32` dual does not keep.
const NEWTON_TOLERANCE: f64 = 1e-4;

/// What a wrong prediction costs. Training minimises its mean over the rows, plus a penalty.
///
/// The first three are for classes, where `margin` is the score times +1 for the positive class and -1
/// for the other. The rest are for numbers, where `error` is the label minus the prediction.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Loss {
    /// `max(0, 1 - margin)`: a linear support vector machine.
    Hinge,
    /// `max(0, 1 - margin)^2`: smooth, and harder on rows that are far on the wrong side.
    SquaredHinge,
    /// `ln(1 + exp(-margin))`: logistic regression, whose scores give probabilities.
    Logistic,
    /// `error^2`: least squares, which predicts the mean.
    Squared,
    /// `|error|`, which predicts the median and is little moved by outlying labels.
    Absolute,
    /// `error^2 / 2` for errors up to this size, which must be above 0, and linear beyond it.
    Huber(f64),
    /// The pinball loss, which predicts the quantile at this level, between 0 and 1. At 0.9, about nine
    /// labels in ten lie below their predictions.
    Quantile(f64),
}

impl Loss {
    /// The name that options and reports use, such as `squared-hinge`. It leaves out any parameter.
    pub fn name(self) -> &'static str {
        match self {
            Self::Hinge => "hinge",
            Self::SquaredHinge => "squared-hinge",
            Self::Logistic => "logistic",
            Self::Squared => "squared",
            Self::Absolute => "absolute",
            Self::Huber(_) => "huber",
            Self::Quantile(_) => "quantile",
        }
    }

    /// Whether the loss is for predicting a number, and not a class.
    pub fn is_regression(self) -> bool {
        !matches!(self, Self::Hinge | Self::SquaredHinge | Self::Logistic)
    }

    /// A class's offset: the margin that the loss asks for.
    pub(crate) fn margin(self) -> f64 {
        if self == Self::Logistic { 0.0 } else { 1.0 }
    }

    /// The least and the greatest slope.
    #[inline(always)]
    pub(crate) fn slopes(self) -> (f64, f64) {
        // Duals are kept as f32, so even a loss that has no bound gets one.
        const MAX: f64 = f32::MAX as f64;
        match self {
            Self::Hinge | Self::Logistic => (0.0, 1.0),
            Self::SquaredHinge => (0.0, MAX),
            Self::Squared => (-MAX, MAX),
            Self::Absolute => (-1.0, 1.0),
            Self::Huber(delta) => (-delta, delta),
            Self::Quantile(level) => (level - 1.0, level),
        }
    }

    #[inline(always)]
    pub(crate) fn curvature(self) -> f64 {
        match self {
            Self::SquaredHinge | Self::Squared => 0.5,
            Self::Huber(_) => 1.0,
            _ => 0.0,
        }
    }

    /// Whether the loss has a kink at `e = 0`.
    pub(crate) fn has_kink(self) -> bool {
        matches!(self, Self::Hinge | Self::Absolute | Self::Quantile(_))
    }

    #[inline(always)]
    pub(crate) fn value(self, e: f64) -> f64 {
        match self {
            Self::Hinge => e.max(0.0),
            Self::Logistic => e.max(0.0) + (-e.abs()).exp().ln_1p(),
            // These two go on curving beyond the greatest slope that a dual can hold.
            Self::Squared => e * e,
            Self::SquaredHinge => e * e.max(0.0),
            _ => {
                let slope = self.slope(e);
                slope * e - self.conjugate(slope)
            }
        }
    }

    /// A subgradient at `e`. On a kink it is 0.
    #[inline(always)]
    pub(crate) fn slope(self, e: f64) -> f64 {
        self.dual_step(0.0, e, 0.0)
    }

    /// The convex conjugate at a slope `a`.
    #[inline(always)]
    pub(crate) fn conjugate(self, a: f64) -> f64 {
        let a_log_a = |a: f64| if a > 0.0 { a * a.ln() } else { 0.0 };
        // `1 - a` would round a tiny `a` away.
        let of_rest = |a: f64| if a < 1.0 { (1.0 - a) * (-a).ln_1p() } else { 0.0 };
        if self == Self::Logistic { a_log_a(a) + of_rest(a) } else { 0.5 * self.curvature() * a * a }
    }

    /// The best new dual for a row at `a`, whose residual `e` falls by `stiffness` for each unit of dual.
    #[inline(always)]
    pub(crate) fn dual_step(self, a: f64, e: f64, stiffness: f64) -> f64 {
        if self == Self::Logistic {
            let (t, step) = logistic::best_logit(a, e, stiffness, NEWTON_TOLERANCE, sigmoid);
            return sigmoid(t - step);
        }
        let (low, high) = self.slopes();
        let free = (e + stiffness * a) / (stiffness + self.curvature());
        if free.is_nan() { a } else { free.max(low).min(high) }
    }

    /// A typical residual over a typical slope, when labels spread this far from their centre.
    pub(crate) fn residual_per_slope(self, label_spread: f64) -> f64 {
        match self {
            Self::Hinge | Self::SquaredHinge | Self::Squared => 1.0,
            Self::Logistic => 4.0,
            Self::Absolute => label_spread,
            Self::Quantile(_) => 2.0 * label_spread,
            Self::Huber(delta) => (label_spread / delta).max(1.0),
        }
    }
}

/// A dual as it is kept. Rounding is toward 0, which never leaves the loss's range of slopes.
#[inline(always)]
pub fn narrow(a: f64) -> f32 {
    let nearest = a as f32;
    f32::from_bits(nearest.to_bits() - u32::from(f64::from(nearest).abs() > a.abs()))
}

pub fn sigmoid(t: f64) -> f64 {
    1.0 / (1.0 + (-t).exp())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::any_loss;

    #[test]
    fn values_match_their_definitions() {
        let cases = [
            (Loss::Hinge, [0.0, 3.0]),
            (Loss::SquaredHinge, [0.0, 9.0]),
            (Loss::Logistic, [0.126_928_011, 3.048_587_352]),
            (Loss::Squared, [4.0, 9.0]),
            (Loss::Absolute, [2.0, 3.0]),
            (Loss::Huber(2.5), [2.0, 4.375]),
            (Loss::Quantile(0.9), [0.2, 2.7]),
        ];
        for (loss, [at_minus_two, at_three]) in cases {
            assert!((loss.value(-2.0) - at_minus_two).abs() < 1e-9, "{loss:?}");
            assert!((loss.value(3.0) - at_three).abs() < 1e-9, "{loss:?}");
        }
        assert_eq!(Loss::SquaredHinge.value(1e50), 1e50 * 1e50);
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(2000))]
        #[test]
        fn the_subgradient_inequality_holds(loss in any_loss(), e in prop_oneof![Just(0.0), -30.0..30.0], other in -30.0..30.0) {
            prop_assert!(loss.value(other) >= loss.value(e) + loss.slope(e) * (other - e) - 1e-9);
        }

        #[test]
        fn a_dual_step_is_the_best_slope(loss in any_loss(), [from, rival, e] in [-9.0..9.0, -9.0..9.0, -9.0..9.0], log_stiffness in -8.0..12.0f64) {
            let a = loss.slope(from);
            let stiffness = log_stiffness.exp();
            let gain = |to: f64| (to - a) * e - 0.5 * stiffness * (to - a).powi(2) - loss.conjugate(to);
            let best = loss.dual_step(a, e, stiffness);
            prop_assert!(gain(best) >= gain(loss.slope(rival)).max(gain(a)) - 1e-7);
            let (low, high) = loss.slopes();
            let kept = f64::from(narrow(best));
            prop_assert!(low <= kept && kept <= high);
        }
    }
}
