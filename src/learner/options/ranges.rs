//! The numbers that each option may be.

/// A rule for a number, and its words for a refusal.
#[derive(Clone, Copy)]
pub struct Range {
    pub expected: &'static str,
    pub holds: fn(f64) -> bool,
}

/// Squares and sums of any allowed penalty stay finite.
pub const L2: Range = Range {
    expected: "auto, 0, or a number from 1e-100 to 1e100",
    holds: |l2| l2 == 0.0 || (1e-100..=1e100).contains(&l2),
};

pub const POSITIVE: Range =
    Range { expected: "a number above 0", holds: |number| number > 0.0 && (number as f32).is_finite() };

pub const TOLERANCE: Range = Range { expected: "a number from 0 up to 1", holds: |gap| (0.0..1.0).contains(&gap) };

pub const FRACTION: Range = Range { expected: "a number between 0 and 1", holds: |share| share > 0.0 && share < 1.0 };

pub const COUNT: Range = Range {
    expected: "a whole number from 1 to 2000000000",
    holds: |count| count.fract() == 0.0 && (1.0..=2e9).contains(&count),
};

pub const CLASS_WEIGHT: Range = Range {
    expected: "balanced, or LABEL=WEIGHT with a weight of 0 or more",
    holds: |weight| weight >= 0.0 && (weight as f32).is_finite(),
};
