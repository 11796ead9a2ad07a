//! One step from one origin: what the members said, and what came true.

use crate::features::members::{MEMBER_COUNT, MEMBERS};

/// Beside the members: their median, and two means that favour those which have served this series best.
const DERIVED: [&str; 3] = ["median of the members", "better members", "best members"];
pub const LOCAL_COUNT: usize = MEMBER_COUNT + DERIVED.len();
/// The pooled forest comes last.
pub const FORECAST_COUNT: usize = LOCAL_COUNT + 1;

pub fn forecast_names() -> impl Iterator<Item = &'static str> {
    MEMBERS.iter().map(|(name, ..)| *name).chain(DERIVED).chain(["pooled forest"])
}

/// Its amounts are counted from `base`, in `unit`s, so that series of any size are alike.
#[derive(Clone)]
pub struct Case {
    /// From 0.
    pub step: usize,
    /// How many strides before the end of its series the origin is.
    pub depth: usize,
    /// What the better members say.
    pub base: f64,
    /// The deviation that the members expect. It is 0 for a series that has never moved.
    pub unit: f64,
    /// The part of that which the seasons and the known columns account for, as a factor.
    pub swing: f64,
    /// A unit over the series' usual change. Errors are multiplied by it, so that all series count alike.
    pub weight: f32,
    pub locals: [f32; LOCAL_COUNT],
    /// How large the last origins' errors were, beside what was expected of them.
    pub record: f32,
    /// Where 0 lies, and whether the series has stayed above it.
    pub zero: f32,
    pub has_floor: bool,
    /// The quantiles of the recent values, at the setting's levels.
    pub recent: Vec<f32>,
    /// What the forests see.
    pub inputs: Vec<f32>,
    /// NaN while it is not known.
    pub label: f32,
}

impl Case {
    pub fn floored(&self, value: f32) -> f32 {
        if self.has_floor { value.max(self.zero) } else { value }
    }

    /// The members' mean distance from the base.
    pub fn disagreement(&self) -> f32 {
        self.locals[..MEMBER_COUNT].iter().map(|point| point.abs()).sum::<f32>() / MEMBER_COUNT as f32
    }

    /// All that is weighted.
    pub fn forecasts(&self, pooled: f32) -> [f32; FORECAST_COUNT] {
        std::array::from_fn(|at| self.locals.get(at).copied().unwrap_or(pooled))
    }
}

/// How the members have done in one series, from the origins just before.
pub struct Record {
    pub losses: [f64; MEMBER_COUNT],
    /// Of their median's errors, in deviations: the size over that of normal ones, and the mean.
    pub size: f64,
    pub bias: f64,
}

impl Record {
    /// Shares in proportion to this power of each member's accuracy.
    pub fn shares(&self, power: i32) -> [f64; MEMBER_COUNT] {
        let least = self.losses.iter().copied().fold(f64::INFINITY, f64::min);
        let shares = self.losses.map(|loss| if loss > least { (least / loss).powi(power) } else { 1.0 });
        let total: f64 = shares.iter().sum();
        shares.map(|share| share / total)
    }
}
