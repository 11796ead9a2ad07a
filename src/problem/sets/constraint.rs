//! A feasible set as the user writes it.

use std::fmt;
use std::str::FromStr;

/// A limit on the model's weights. It never applies to the intercept.
///
/// As text it is `none`, `ball:RADIUS`, `box:LO:HI`, `nonnegative`, `l1-ball:RADIUS` or `simplex`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Constraint {
    /// The weights may take any values. The default.
    #[default]
    None,
    /// The weights' Euclidean length is at most this radius, which must be above 0.
    Ball(f64),
    /// Each weight is at least the first number and at most the second. An infinite end sets no limit.
    Box(f64, f64),
    /// No weight is below 0.
    Nonnegative,
    /// The weights' absolute values add up to at most this radius, which must be above 0. A small
    /// radius makes many weights exactly 0, as the lasso does.
    L1Ball(f64),
    /// No weight is below 0, and they add up to 1, so that a score is an average of the features. It suits
    /// features that are themselves predictions.
    Simplex,
}

impl Constraint {
    /// The range of each weight, if weights are bounded apart from each other.
    pub(crate) fn range(self) -> Option<(f64, f64)> {
        match self {
            Self::None => Some((f64::NEG_INFINITY, f64::INFINITY)),
            Self::Box(low, high) => Some((low, high)),
            Self::Nonnegative => Some((0.0, f64::INFINITY)),
            Self::Ball(_) | Self::L1Ball(_) | Self::Simplex => None,
        }
    }

    /// Whether these are the ends of a range that a weight can lie in.
    pub(crate) fn is_range(low: f64, high: f64) -> bool {
        low <= high && low < f64::from(f32::MAX) && high > f64::from(f32::MIN)
    }
}

impl FromStr for Constraint {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let mut parts = text.split(':');
        let kind = parts.next().unwrap_or_default();
        let numbers: Vec<f64> = parts.map(|part| part.trim().parse().unwrap_or(f64::NAN)).collect();
        let is_radius = |radius: f64| radius > 0.0 && radius.is_finite();
        match (kind, &numbers[..]) {
            ("none", []) => Ok(Self::None),
            ("nonnegative", []) => Ok(Self::Nonnegative),
            ("simplex", []) => Ok(Self::Simplex),
            ("ball", &[radius]) if is_radius(radius) => Ok(Self::Ball(radius)),
            ("l1-ball", &[radius]) if is_radius(radius) => Ok(Self::L1Ball(radius)),
            ("box", &[low, high]) if Self::is_range(low, high) => Ok(Self::Box(low, high)),
            _ => Err("expected none, nonnegative, simplex, ball:RADIUS, l1-ball:RADIUS or box:LO:HI, with RADIUS above 0 and LO at most HI".into()),
        }
    }
}

impl fmt::Display for Constraint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::None => f.write_str("none"),
            Self::Nonnegative => f.write_str("nonnegative"),
            Self::Simplex => f.write_str("simplex"),
            Self::Ball(radius) => write!(f, "ball:{radius}"),
            Self::L1Ball(radius) => write!(f, "l1-ball:{radius}"),
            Self::Box(low, high) => write!(f, "box:{low}:{high}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use crate::testing::{any_constraint, seeded};

    proptest! {
        #![proptest_config(seeded(500))]
        #[test]
        fn constraints_read_back_from_their_text(constraint in any_constraint()) {
            prop_assert_eq!(constraint.to_string().parse(), Ok(constraint));
        }
    }
}
