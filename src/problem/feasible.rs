//! Feasible sets and their projections. Vectors here are the weights alone, with no intercept.

use std::fmt;
use std::str::FromStr;

use super::sum;

/// A feasible set as the user writes it.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Constraint {
    #[default]
    None,
    Ball(f64),
    Box(f64, f64),
    Nonnegative,
    L1Ball(f64),
}

impl Constraint {
    /// The range of each weight, if weights are bounded apart from each other.
    pub fn range(self) -> Option<(f64, f64)> {
        match self {
            Self::None => Some((f64::NEG_INFINITY, f64::INFINITY)),
            Self::Box(low, high) => Some((low, high)),
            Self::Nonnegative => Some((0.0, f64::INFINITY)),
            Self::Ball(_) | Self::L1Ball(_) => None,
        }
    }

    pub fn is_range(low: f64, high: f64) -> bool {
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
            ("ball", &[radius]) if is_radius(radius) => Ok(Self::Ball(radius)),
            ("l1-ball", &[radius]) if is_radius(radius) => Ok(Self::L1Ball(radius)),
            ("box", &[low, high]) if Self::is_range(low, high) => Ok(Self::Box(low, high)),
            _ => Err("expected none, nonnegative, ball:RADIUS, l1-ball:RADIUS or box:LO:HI, with RADIUS above 0 and LO at most HI".into()),
        }
    }
}

impl fmt::Display for Constraint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::None => f.write_str("none"),
            Self::Nonnegative => f.write_str("nonnegative"),
            Self::Ball(radius) => write!(f, "ball:{radius}"),
            Self::L1Ball(radius) => write!(f, "l1-ball:{radius}"),
            Self::Box(low, high) => write!(f, "box:{low}:{high}"),
        }
    }
}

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
                own_ranges.iter().for_each(|&(column, range)| ranges[column] = range);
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
            Self::Ball(radius) => Some(shrink(x, radius, super::dot(x, x).sqrt())),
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
            Self::Box(ranges) => x.iter_mut().zip(ranges).fold(0.0, |moved, (x, &(low, high))| {
                let inside = x.clamp(low, high);
                moved + (std::mem::replace(x, inside) - inside).abs()
            }),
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

fn shrink(x: &mut [f64], radius: f64, norm: f64) -> f64 {
    if norm <= radius {
        return 1.0;
    }
    x.iter_mut().for_each(|x| *x *= radius / norm);
    radius / norm
}

/// Finds the multiplier in `x_j / (1 + multiplier step_j)` by Newton's method on `1 / norm`,
/// which approaches it from below.
fn onto_ball(x: &mut [f64], radius: f64, step: impl Fn(usize) -> f64 + Sync) -> f64 {
    let mut multiplier = 0.0;
    for _ in 0..100 {
        let damping = |j: usize| 1.0 + multiplier * step(j);
        let squared_norm = sum(x.len(), |j| (x[j] / damping(j)).powi(2));
        let excess = squared_norm.sqrt() / radius - 1.0;
        if excess <= 1e-14 {
            break;
        }
        multiplier += excess * squared_norm / sum(x.len(), |j| (x[j] / damping(j)).powi(2) * step(j) / damping(j));
    }
    x.iter_mut().enumerate().for_each(|(j, x)| *x /= 1.0 + multiplier * step(j));
    multiplier + (1.0 - shrink(x, radius, super::dot(x, x).sqrt()))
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
    x.iter_mut().enumerate().for_each(|(j, x)| *x = (x.abs() - threshold * step(j)).max(0.0).copysign(*x) + 0.0);
    threshold + (1.0 - shrink(x, radius, sum(x.len(), |j| x[j].abs())))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::{any_constraint, is_feasible};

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

        #[test]
        fn constraints_read_back_from_their_text(constraint in any_constraint()) {
            prop_assert_eq!(constraint.to_string().parse(), Ok(constraint));
        }
    }
}
