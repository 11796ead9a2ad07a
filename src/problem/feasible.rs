//! Feasible sets and their projections. Vectors here are the weights alone, with no intercept.

use super::constraint::Constraint;
use super::vector::{dot, sum};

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
    /// A range for each column.
    Box(Vec<(f64, f64)>),
}

impl FeasibleSet {
    /// The set over `columns` columns, of which those in `own_ranges` have a range of their own.
    pub fn new(constraint: Constraint, columns: usize, own_ranges: &[(usize, (f64, f64))]) -> Self {
        match (constraint, constraint.range()) {
            (Constraint::Ball(radius), _) => Self::Ball(radius),
            (Constraint::L1Ball(radius), _) => Self::L1Ball(radius),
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
    /// multiplier, or for a box the distance moved. It is 0 only if `x` was feasible.
    pub fn project_with_steps(&self, x: &mut [f64], step: impl Fn(usize) -> f64 + Sync) -> f64 {
        match self {
            Self::Everything => 0.0,
            Self::Ball(radius) => onto_ball(x, *radius, step),
            Self::L1Ball(radius) => onto_l1_ball(x, *radius, step),
            Self::Box(ranges) => onto_box(x, ranges),
        }
    }

    /// Whether the set pins weight `column` at `x`, so that a small push would not move it.
    pub fn holds(&self, column: usize, x: f64) -> bool {
        match self {
            Self::Everything | Self::Ball(_) => false,
            Self::L1Ball(_) => x == 0.0,
            Self::Box(ranges) => x == ranges[column].0 || x == ranges[column].1,
        }
    }

    /// The least value of `sum_j penalty_j x_j^2 - pull . x` in the set, which may be minus infinity.
    /// Either every penalty is above 0 or none is.
    pub fn minimum(&self, penalty: &[f64], pull: impl Fn(usize) -> f64 + Sync, scratch: &mut Vec<f64>) -> f64 {
        let len = penalty.len();
        if penalty.first().is_none_or(|&first| first == 0.0) {
            return -self.support(len, pull);
        }
        if self.is_everything() {
            return -0.25 * sum(len, |j| pull(j).powi(2) / penalty[j]);
        }
        let step = |j: usize| 0.5 / penalty[j];
        scratch.clear();
        scratch.extend((0..len).map(|j| step(j) * pull(j)));
        self.project_with_steps(scratch, step);
        sum(len, |j| (penalty[j] * scratch[j] - pull(j)) * scratch[j])
    }

    /// The greatest value of `pull . x` in the set.
    fn support(&self, len: usize, pull: impl Fn(usize) -> f64 + Sync) -> f64 {
        let reach = |pull: f64, (low, high): (f64, f64)| if pull == 0.0 { 0.0 } else { (pull * low).max(pull * high) };
        match self {
            Self::Everything => sum(len, |j| reach(pull(j), (f64::NEG_INFINITY, f64::INFINITY))),
            Self::Ball(radius) => radius * sum(len, |j| pull(j).powi(2)).sqrt(),
            Self::L1Ball(radius) => radius * (0..len).map(|j| pull(j).abs()).fold(0.0, f64::max),
            Self::Box(ranges) => sum(len, |j| reach(pull(j), ranges[j])),
        }
    }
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
fn onto_ball(x: &mut [f64], radius: f64, step: impl Fn(usize) -> f64 + Sync) -> f64 {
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
    for (j, x) in x.iter_mut().enumerate() {
        *x /= 1.0 + multiplier * step(j);
    }
    multiplier + (1.0 - shrink(x, radius, dot(x, x).sqrt()))
}

/// Michelot's method: raise the soft threshold until the weights that stay sum to the radius.
fn onto_l1_ball(x: &mut [f64], radius: f64, step: impl Fn(usize) -> f64 + Sync) -> f64 {
    let mut threshold = 0.0;
    loop {
        let staying = (0..x.len()).filter(|&j| x[j].abs() > threshold * step(j));
        let (size, steps) = staying.fold((0.0, 0.0), |(size, steps), j| (size + x[j].abs(), steps + step(j)));
        match (size - radius) / steps {
            higher if higher > threshold && higher.is_finite() => threshold = higher,
            _ => break,
        }
    }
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
