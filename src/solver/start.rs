//! S0: the starting point.

use super::settings::{Init, Settings};
use crate::problem::{FeasibleSet, Problem, dot};

/// Where the intercept starts.
#[derive(Clone, Copy)]
pub enum FirstIntercept {
    Zero,
    /// At the labels' mean in regression, and at 0 for classes.
    MeanLabel,
}

/// x_0, which is feasible.
pub fn point(settings: &Settings, intercept: FirstIntercept, problem: &Problem) -> Vec<f64> {
    let mut x = vec![0.0; problem.dimension()];
    x[0] = match intercept {
        FirstIntercept::Zero => 0.0,
        FirstIntercept::MeanLabel => problem.metric.start,
    };
    let weights = &mut x[1..];
    if settings.init == Init::Random && !weights.is_empty() {
        let radius = if let FeasibleSet::Ball(radius) = problem.set { radius } else { 1.0 };
        // The seed is inverted so that these draws differ from those that choose the sample.
        draw_in_ball(weights, radius, !settings.seed);
    }
    problem.set.project(weights);
    x
}

/// Sets `weights` to a point drawn uniformly from the ball.
fn draw_in_ball(weights: &mut [f64], radius: f64, seed: u64) {
    let mut random = fastrand::Rng::with_seed(seed);
    weights.fill_with(|| standard_normal(&mut random));
    let length = radius * random.f64().powf(1.0 / weights.len() as f64);
    let factor = length / dot(weights, weights).sqrt();
    for weight in weights {
        *weight *= factor;
    }
}

/// The Box-Muller transform.
fn standard_normal(random: &mut fastrand::Rng) -> f64 {
    let length = (-2.0 * (1.0 - random.f64()).ln()).sqrt();
    let angle = std::f64::consts::TAU * random.f64();
    length * angle.cos()
}
