//! A loss as a sweep needs it. The sweep is compiled for each rule, so a visit never asks which loss it has.

use super::loss::{Loss, narrow};
use crate::problem::losses::logistic;

pub trait DualRule: Copy {
    /// How far `e` is beyond the residual at which `a` would leave its bound. Not above 0 for a free dual.
    fn slack(self, a: f32, e: f64) -> f64;

    /// As [`Loss::dual_step`], or near it. The result is within the loss's slopes.
    fn step(self, a: f32, e: f64, stiffness: f64) -> f32;
}

#[derive(Clone, Copy)]
pub struct LogisticRule;

impl DualRule for LogisticRule {
    #[inline(always)]
    fn slack(self, _: f32, _: f64) -> f64 {
        0.0
    }

    #[inline(always)]
    fn step(self, a: f32, e: f64, stiffness: f64) -> f32 {
        logistic::quick_step(a.into(), e, stiffness) as f32
    }
}

/// For every other loss: a range of slopes, with one curvature within it.
#[derive(Clone, Copy)]
pub struct RangeRule {
    low: f32,
    high: f32,
    curvature: f64,
}

impl RangeRule {
    pub fn of(loss: Loss) -> Self {
        let (low, high) = loss.slopes();
        Self { low: narrow(low), high: narrow(high), curvature: loss.curvature() }
    }
}

impl DualRule for RangeRule {
    #[inline(always)]
    fn slack(self, a: f32, e: f64) -> f64 {
        let push = e - self.curvature * f64::from(a);
        // With no branch, since where a dual lies is close to random.
        let side = i32::from(a >= self.high) - i32::from(a <= self.low);
        f64::from(side) * push
    }

    #[inline(always)]
    fn step(self, a: f32, e: f64, stiffness: f64) -> f32 {
        let free = ((e + stiffness * f64::from(a)) / (stiffness + self.curvature)) as f32;
        if free.is_nan() {
            return a;
        }
        let raised = if free > self.low { free } else { self.low };
        if raised < self.high { raised } else { self.high }
    }
}
