//! Feasible sets and their projections. Vectors here are the weights alone, with no intercept.

use super::constraint::Constraint;
use super::simplex::Simplex;
use crate::problem::arithmetic::vector::{dot, sum, vector_sum_error};
use crate::problem::duality::dual_point::Rounded;

/// Newton's method for a ball ends when the norm is over the radius by this share, which is rounding.
const BALL_TOLERANCE: f64 = 1e-14;
/// It ends after this many steps at the latest, and what is left over is scaled away.
const MOST_NEWTON_STEPS: usize = 100;

/// A [`Constraint`] over a known number of columns.
#[derive(Clone, Debug, Default)]
pub enum FeasibleSet {
    #[default]
    Everything,
    Ball(f64),
    L1Ball(f64),
    Simplex(Simplex),
    /// A range for each column.
    Box(Vec<(f64, f64)>),
}

impl FeasibleSet {
    /// The set over `columns` columns, of which those in `own_ranges` have a range of their own.
    pub fn new(constraint: Constraint, columns: usize, own_ranges: &[(usize, (f64, f64))]) -> Self {
        match (constraint, constraint.range()) {
            (Constraint::Ball(radius), _) => Self::Ball(radius),
            (Constraint::L1Ball(radius), _) => Self::L1Ball(radius),
            (Constraint::Simplex, _) => Self::Simplex(Simplex::new(columns)),
            (_, Some(range)) if constraint != Constraint::None || !own_ranges.is_empty() => {
                let mut ranges = vec![range; columns];
                for &(column, range) in own_ranges {
                    ranges[column] = range;
                }
                Self::Box(ranges)
            }
            _ => Self::Everything,
        }
    }

    pub fn is_everything(&self) -> bool {
        matches!(self, Self::Everything)
    }

    /// Moves `x` to the nearest feasible point. Returns the factor if that only scaled it.
    pub fn project(&self, x: &mut [f64]) -> Option<f64> {
        match *self {
            Self::Everything => Some(1.0),
            Self::Ball(radius) => Some(shrink(x, radius, dot(x, x).sqrt())),
            _ => (self.project_with_steps(x, |_| 1.0) == 0.0).then_some(1.0),
        }
    }

    /// Projects in the norm `sum_j x_j^2 / step(j)`, and returns how hard the set pushed: a ball's
    /// multiplier, or for a box or a simplex the distance moved. It is 0 only if `x` was feasible.
    pub fn project_with_steps(&self, x: &mut [f64], step: impl Fn(usize) -> f64 + Sync) -> f64 {
        match self {
            Self::Everything => 0.0,
            Self::Ball(radius) => onto_ball(x, *radius, step),
            Self::L1Ball(radius) => onto_l1_ball(x, *radius, step),
            Self::Simplex(simplex) => simplex.project(x, step),
            Self::Box(ranges) => onto_box(x, ranges),
        }
    }

    /// Whether the set pins weight `column` at `x`, so that a small push would not move it.
    pub fn holds(&self, column: usize, x: f64) -> bool {
        match self {
            Self::Everything | Self::Ball(_) => false,
            Self::L1Ball(_) | Self::Simplex(_) => x == 0.0,
            Self::Box(ranges) => x == ranges[column].0 || x == ranges[column].1,
        }
    }

    /// A lower bound on `sum_j penalty_j x_j^2 - pull . x` in the set, for any pulls within their errors.
    /// It is the least value but for rounding, and may be minus infinity. Either every penalty is above 0 or none is.
    pub fn minimum(&self, penalty: &[f64], pull: impl Fn(usize) -> Rounded + Sync, scratch: &mut Vec<f64>) -> f64 {
        let len = penalty.len();
        let rounding = vector_sum_error(len);
        let gain = match self {
            Self::Box(ranges) => return sum(len, |j| least_in_range(penalty[j], pull(j), ranges[j], rounding)),
            Self::Simplex(simplex) => return simplex.minimum(penalty, pull),
            _ if penalty.first().is_none_or(|&first| first == 0.0) => self.support(len, |j| pull(j).size()),
            _ => self.greatest_gain(penalty, |j| pull(j).size(), scratch),
        };
        -gain * (1.0 + rounding)
    }

    /// The greatest value of `size . x - sum_j penalty_j x_j^2` in a ball, or with no constraint. A ball is replaced
    /// by its Lagrange multiplier, so an inexact projection can only raise the result.
    fn greatest_gain(&self, penalty: &[f64], size: impl Fn(usize) -> f64 + Sync, scratch: &mut Vec<f64>) -> f64 {
        let len = penalty.len();
        let step = |j: usize| 0.5 / penalty[j];
        let free_gain = |size: f64, penalty: f64| 0.25 * size / penalty * size;
        if !self.is_everything() {
            scratch.clear();
            scratch.extend((0..len).map(|j| step(j) * size(j)));
        }
        match *self {
            Self::Ball(radius) => {
                let added = 0.5 * ball_multiplier(scratch, radius, step);
                added * radius * radius + sum(len, |j| free_gain(size(j), penalty[j] + added))
            }
            Self::L1Ball(radius) => {
                let threshold = l1_threshold(scratch, radius, step);
                let beyond = |j: usize| (size(j) * (1.0 + f64::EPSILON) - threshold).clamp(0.0, f64::INFINITY);
                threshold * radius + sum(len, |j| free_gain(beyond(j), penalty[j]))
            }
            _ => sum(len, |j| free_gain(size(j), penalty[j])),
        }
    }

    /// The greatest value of `size . x` in a ball, or with no constraint.
    fn support(&self, len: usize, size: impl Fn(usize) -> f64 + Sync) -> f64 {
        match self {
            Self::Ball(radius) => radius * sum(len, |j| size(j).powi(2)).sqrt(),
            Self::L1Ball(radius) => radius * (0..len).map(size).max_by(f64::total_cmp).unwrap_or(0.0),
            _ => sum(len, |j| if size(j) == 0.0 { 0.0 } else { f64::INFINITY }),
        }
    }
}

/// The least value of `penalty x^2 - pull x` in a range, lowered by the share `rounding` of both terms.
#[inline(always)]
fn least_in_range(penalty: f64, pull: Rounded, (low, high): (f64, f64), rounding: f64) -> f64 {
    let least = |pull: f64| {
        let x = if pull == 0.0 { 0.0 } else { 0.5 * pull / penalty }.clamp(low, high);
        let value = (penalty * x - pull) * x - rounding * (penalty * x.abs() + pull.abs()) * x.abs();
        if value.is_nan() { f64::NEG_INFINITY } else { value }
    };
    // It is concave in the pull, so the worst pull is at an end.
    least(pull.value - pull.error).min(least(pull.value + pull.error))
}

/// Returns the distance moved, summed over the weights.
fn onto_box(x: &mut [f64], ranges: &[(f64, f64)]) -> f64 {
    let mut moved = 0.0;
    for (x, &(low, high)) in x.iter_mut().zip(ranges) {
        let inside = x.clamp(low, high);
        moved += (*x - inside).abs();
        *x = inside;
    }
    moved
}

/// Scales `x`, whose norm is `norm`, to within the radius. Returns the factor.
fn shrink(x: &mut [f64], radius: f64, norm: f64) -> f64 {
    if norm <= radius {
        return 1.0;
    }
    let factor = radius / norm;
    for x in x {
        *x *= factor;
    }
    factor
}

/// Finds the multiplier in `x_j / (1 + multiplier step_j)` by Newton's method on `1 / norm`,
/// which approaches it from below.
fn ball_multiplier(x: &[f64], radius: f64, step: impl Fn(usize) -> f64 + Sync) -> f64 {
    let mut multiplier = 0.0;
    for _ in 0..MOST_NEWTON_STEPS {
        let damping = |j: usize| 1.0 + multiplier * step(j);
        let squared_norm = sum(x.len(), |j| (x[j] / damping(j)).powi(2));
        let excess = squared_norm.sqrt() / radius - 1.0;
        if excess <= BALL_TOLERANCE {
            break;
        }
        multiplier += excess * squared_norm / sum(x.len(), |j| (x[j] / damping(j)).powi(2) * step(j) / damping(j));
    }
    multiplier
}

fn onto_ball(x: &mut [f64], radius: f64, step: impl Fn(usize) -> f64 + Sync) -> f64 {
    let multiplier = ball_multiplier(x, radius, &step);
    for (j, x) in x.iter_mut().enumerate() {
        *x /= 1.0 + multiplier * step(j);
    }
    multiplier + (1.0 - shrink(x, radius, dot(x, x).sqrt()))
}

/// Michelot's method: raise the soft threshold until the weights that stay sum to the radius.
fn l1_threshold(x: &[f64], radius: f64, step: impl Fn(usize) -> f64 + Sync) -> f64 {
    let mut threshold = 0.0;
    loop {
        let staying = (0..x.len()).filter(|&j| x[j].abs() > threshold * step(j));
        let (size, steps) = staying.fold((0.0, 0.0), |(size, steps), j| (size + x[j].abs(), steps + step(j)));
        match (size - radius) / steps {
            higher if higher > threshold && higher.is_finite() => threshold = higher,
            _ => return threshold,
        }
    }
}

fn onto_l1_ball(x: &mut [f64], radius: f64, step: impl Fn(usize) -> f64 + Sync) -> f64 {
    let threshold = l1_threshold(x, radius, &step);
    for (j, x) in x.iter_mut().enumerate() {
        // Adding 0 turns -0 into 0.
        *x = (x.abs() - threshold * step(j)).max(0.0).copysign(*x) + 0.0;
    }
    threshold + (1.0 - shrink(x, radius, sum(x.len(), |j| x[j].abs())))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::{any_constraint, is_feasible};

    #[test]
    fn a_projection_with_uneven_steps_finds_the_nearest_point_of_a_ball() {
        // With the multiplier 1, each weight is divided by 1 plus its step, which gives (3, 4).
        let steps = [1.0, 99.0];
        let mut x = [6.0, 400.0];
        let multiplier = FeasibleSet::Ball(5.0).project_with_steps(&mut x, |j| steps[j]);
        for (found, expected) in [(x[0], 3.0), (x[1], 4.0), (multiplier, 1.0)] {
            assert!((found - expected).abs() < 1e-12, "{x:?} {multiplier}");
        }
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(500))]
        #[test]
        fn projections_are_feasible_idempotent_and_non_expansive(
            constraint in any_constraint(),
            points in prop::array::uniform2(prop::array::uniform6(-5.0..5.0f64)),
            steps in prop::option::of(prop::array::uniform6(0.001..100.0f64)),
        ) {
            let set = FeasibleSet::new(constraint, 6, &[]);
            let step = |j: usize| steps.map_or(1.0, |steps| steps[j]);
            let project = |mut x: [f64; 6]| {
                if steps.is_some() { set.project_with_steps(&mut x, step); } else { set.project(&mut x); }
                x
            };
            let distance = |a: [f64; 6], b: [f64; 6]| sum(6, |j| (a[j] - b[j]).powi(2) / step(j)).sqrt();
            let [a, b] = points.map(project);
            prop_assert!(is_feasible(constraint, &a));
            prop_assert!(distance(project(a), a) < 1e-9);
            prop_assert!(distance(a, b) <= distance(points[0], points[1]) + 1e-9);
            prop_assert!(distance(a, points[0]) <= distance(b, points[0]) + 1e-9);
        }
    }
}
