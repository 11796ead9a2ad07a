//! S0: the starting point.

use super::{Init, Preset, Settings};
use crate::problem::{FeasibleSet, Problem, dot};

pub fn point(settings: &Settings, problem: &Problem) -> Vec<f64> {
    let mut x = vec![0.0; problem.dimension()];
    if settings.preset == Preset::Practical {
        x[0] = problem.metric.start;
    }
    let weights = &mut x[1..];
    if settings.init == Init::Random && !weights.is_empty() {
        // Uniform in the feasible ball, or in the unit ball if the set is another.
        let mut random = fastrand::Rng::with_seed(!settings.seed);
        let mut normal = || (-2.0 * (1.0 - random.f64()).ln()).sqrt() * (std::f64::consts::TAU * random.f64()).cos();
        weights.fill_with(&mut normal);
        let radius = if let FeasibleSet::Ball(radius) = problem.set { radius } else { 1.0 };
        let factor = radius * random.f64().powf(1.0 / weights.len() as f64) / dot(weights, weights).sqrt();
        weights.iter_mut().for_each(|weight| *weight *= factor);
    }
    problem.set.project(weights);
    x
}
