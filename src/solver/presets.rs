//! The parts that each preset puts into the one loop.

use super::descent::Descent;
use super::direction::Direction;
use super::line_search::StepCap;
use super::nonmonotone::ReferenceUnit;
use super::proximal::Proximal;
use super::sampling::Growth;
use super::settings::Preset;
use super::start::FirstIntercept;

pub struct Parts {
    /// S0.
    pub first_intercept: FirstIntercept,
    /// S1, and the safeguard in S4.
    pub direction: Box<dyn Direction>,
    /// S2.
    pub step_cap: StepCap,
    /// S5.
    pub growth: Growth,
    /// S6.
    pub reference_unit: ReferenceUnit,
    /// S6, after the sample has changed.
    pub on_new_sample: OnNewSample,
}

/// How to go on when F_k is not known, because the sample is new or the last step was not measured.
#[derive(Clone, Copy)]
pub enum OnNewSample {
    /// Measure the objective at x_k, and keep counting k.
    Measure,
    /// Count k from 0 again, and forget the rules' histories. That spares a pass: k = 0 needs no F_k.
    Restart,
}

impl Parts {
    pub fn of(preset: Preset) -> Self {
        match preset {
            Preset::Paper => Self {
                first_intercept: FirstIntercept::Zero,
                direction: Box::<Descent>::default(),
                step_cap: StepCap::Shrinking,
                growth: Growth::GRADUAL,
                reference_unit: ReferenceUnit::One,
                on_new_sample: OnNewSample::Measure,
            },
            Preset::Practical => Self {
                first_intercept: FirstIntercept::MeanLabel,
                direction: Box::<Proximal>::default(),
                step_cap: StepCap::One,
                growth: Growth::DOUBLING,
                reference_unit: ReferenceUnit::Objective,
                on_new_sample: OnNewSample::Restart,
            },
        }
    }
}
