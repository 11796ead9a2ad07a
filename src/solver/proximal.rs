//! S1 of the practical preset: an inexact proximal step of length `zeta`, in the problem's metric.
//!
//! The step's duals are kept from one iteration to the next and improved by a sweep. They form an
//! aggregated epsilon-subgradient, and the direction leads to the point that it implies.

use super::direction::Direction;
use super::iterate::{Effort, Iterate};
use super::spectral::Secant;
use crate::problem::{
    FeasibleSet, Means, Metric, Problem, Response, Sample, Size, Sweep, Visit, fused, reciprocal, resize,
};

/// After `n` whole steps in a row the momentum is `n / (n + MOMENTUM_DELAY)`, as in Nesterov's method.
/// His 3 would magnify the first sweeps' errors, which are large.
const MOMENTUM_DELAY: f64 = 8.0;
/// More momentum crosses flat valleys sooner, but magnifies the sweeps' errors.
const MOST_MOMENTUM: f64 = 0.8;
/// A weight that the feasible set holds still keeps this share of its step, so that it can get free.
/// More frees it sooner, but makes the sweep creep while it is held.
const HELD_STEP: f64 = 0.03;
/// The most passes over a small sample while tracking. More would refine duals whose centre is about to move.
const MOST_TRACKING_PASSES: usize = 4;

/// A sample that has grown by more than one row in this many is far from solved. Under a smooth loss, up to so many
/// steps on it go unmeasured, while each follows one longer than this. More would sometimes sweep a solved sample.
const MUCH_LARGER_BY_ONE_IN: usize = 2;
const UNMEASURED_STEPS: u32 = 2;
const LONG_STEP: f64 = 0.1;
/// With this many columns for each row, an iteration's loops over the model cost about as much as its sweep.
const WIDE_COLUMNS_PER_ROW: usize = 10;

/// The first zeta on a sample, in multiples of [`natural_zeta`]. A longer step gets further, but ends at a noisier
/// point, and the noise is what a smooth loss then spends its passes on.
const FIRST_ZETA_WITH_KINK: f64 = 0.6;
const FIRST_SMOOTH_ZETA: f64 = 0.35;
/// On a large sample a smooth loss gets no more than this many times the sample's own relative error, or the noise
/// would hide what more rows have to add. Less would leave the rare columns behind.
const FIRST_ZETA_PER_ERROR: f64 = 8.0;
/// It gets this much more for each free direction that a row has. Such a row moves mostly weights of its own, which
/// is no noise to the others.
const FIRST_ZETA_PER_DIRECTION: f64 = 30.0;

/// While tracking, zeta is this many times [`natural_zeta`] for each pass's worth of visits, within the
/// range below. A longer step follows new rows sooner, and is noisier.
const TRACKING_ZETA_PER_PASS: f64 = 10.0;
const LEAST_TRACKING_ZETA: f64 = 0.3;
const GREATEST_TRACKING_ZETA: f64 = 10.0;

/// The safeguard, in multiples of [`natural_zeta`]. Below it steps gain too little for a pass, and above
/// it a sweep cannot solve them.
const LEAST_ZETA: f64 = 0.1;
const GREATEST_ZETA: f64 = 1000.0;
/// The factors by which zeta may change in one iteration. Wider ones adapt sooner, but the kept duals
/// then fit the next step worse.
const FASTEST_FALL: f64 = 0.5;
const FASTEST_RISE: f64 = 3.0;
/// zeta may rise while the sweep's error is below this many times the step's progress. More gives longer
/// steps, solved less exactly.
const TOLERATED_ERROR: f64 = 10.0;

/// While it finds a direction, it keeps the proximal point, where the step ends, in `p`.
#[derive(Default)]
pub struct Proximal {
    /// The point that the step is taken from: x_k, moved on by the momentum.
    centre: Vec<f64>,
    /// The step length of each weight.
    steps: Vec<f64>,
    /// The last measured proximal point, and `(centre - point) / zeta`: a subgradient there, in the metric.
    last_point: Vec<f64>,
    last_gradient: Vec<f64>,
    /// That subgradient's squared norm, and the product of that point with the duals' image.
    squared_gradient: f64,
    image_at_point: f64,
    /// Iterations since the momentum last started from rest.
    whole_steps: f64,
    /// The working rows at the last step, and how many more steps may go unmeasured since they grew.
    last_rows: usize,
    unmeasured_left: u32,
}

/// A weight's entry of the gradient at the centre, when the losses are the duals' linear model.
#[inline(always)]
fn gradient(penalty: f64, centre: f64, mean_image: f64) -> f64 {
    2.0 * penalty * centre - mean_image
}

impl Proximal {
    /// The share of the old centre that stays, and the momentum.
    fn centre_rule(&mut self, at: &Iterate, working: usize) -> (f64, f64) {
        if let Effort::Track { visits } = at.effort {
            // The duals are only as fresh as the share of them that was visited, and a centre that
            // moved faster would overshoot.
            return (1.0 - (visits as f64 / working as f64).min(1.0), 0.0);
        }
        self.whole_steps = if at.k == 0 || at.alpha < 1.0 { 0.0 } else { self.whole_steps + 1.0 };
        (0.0, (self.whole_steps / (self.whole_steps + MOMENTUM_DELAY)).min(MOST_MOMENTUM))
    }

    /// Places the centre, and sets the step of each weight. Returns [`Response::stiffness`].
    fn place_centre(&mut self, at: &Iterate, problem: &Problem, working: usize) -> f64 {
        let (stays, momentum) = self.centre_rule(at, working);
        let placed =
            move |centre: f64, x: f64, s: f64| x + if stays > 0.0 { stays * (centre - x) } else { momentum * s };
        let Self { centre, steps, .. } = self;
        centre.extend_from_slice(&at.x[centre.len()..]);
        resize(steps, at.x.len());
        centre[0] = placed(centre[0], at.x[0], at.s[0]);
        let zeta = at.zeta;
        let Metric { diagonal, mean, .. } = &problem.metric;
        let [along_mean] = fused(
            [&at.x[1..], &at.s[1..], &problem.penalty[1..], &diagonal[1..], &mean[1..]],
            [&mut centre[1..], &mut steps[1..]],
            move |[x, s, penalty, diagonal, mean], [centre, step]| {
                *centre = placed(*centre, x, s);
                *step = zeta / (2.0 * penalty * zeta + diagonal);
                [*step * mean * mean]
            },
        );
        zeta + along_mean
    }

    /// Shortens the steps that the feasible set resists. The sweep takes the point to follow the duals
    /// freely, and would creep if it thought that the point moved far more than it does.
    /// Returns [`Response::stiffness`].
    fn shorten_held_steps(&mut self, at: &Iterate, problem: &Problem, push: f64) -> f64 {
        for (column, (step, &point)) in self.steps.iter_mut().zip(&at.p).skip(1).enumerate() {
            *step *= match problem.set {
                FeasibleSet::Ball(_) => (1.0 + push * *step).recip(),
                _ if problem.set.holds(column, point) => HELD_STEP,
                _ => 1.0,
            };
        }
        let [along_mean] = fused([&self.steps, &problem.metric.mean], [], |[step, mean], []| [step * mean * mean]);
        at.zeta + along_mean
    }

    /// Sets `p` to the minimiser of the proximal problem when the losses are the duals' linear model.
    /// Returns how hard the feasible set pushed on it.
    fn solve_for_point(&self, at: &mut Iterate, problem: &Problem, weight: f64, stiffness: f64) -> f64 {
        let share = reciprocal(weight);
        let inputs = [&self.centre, &self.steps, &problem.penalty, &problem.metric.mean, &at.r].map(|all| &all[1..]);
        let [centre, steps, _, mean, _] = inputs;
        let along_mean = if problem.intercept {
            -at.r[0] * share
        } else {
            let [sum] = fused(inputs, [], move |[centre, step, penalty, mean, r], []| {
                [step * mean * gradient(penalty, centre, r * share)]
            });
            sum / stiffness
        };
        let point = &mut at.p[1..];
        let [mut mean_score_change] = fused(inputs, [point], move |[centre, step, penalty, mean, r], [point]| {
            let moved = centre - step * (gradient(penalty, centre, r * share) - along_mean * mean);
            // A column that no row uses has no step, and belongs at 0.
            *point = if step > 0.0 { moved } else { 0.0 };
            [mean * (*point - centre)]
        });
        let push = problem.set.project_with_steps(point, |column| steps[column]);
        if push > 0.0 && problem.intercept {
            [mean_score_change] =
                fused([point, centre, mean], [], |[point, centre, mean], []| [mean * (point - centre)]);
        }
        at.p[0] = if problem.intercept { self.centre[0] - at.zeta * along_mean - mean_score_change } else { 0.0 };
        push
    }
}

/// The zeta at which a row's dual can just settle its own residual. Shards that sweep apart each
/// count their moves that many times over, so it is shared among them.
fn natural_zeta(problem: &Problem, size: Size) -> f64 {
    problem.metric.step_per_row * size.working as f64 / size.shards.max(1) as f64
}

fn rows_to_visit(effort: Effort, problem: &Problem, size: Size) -> Visit {
    let is_wide = problem.dimension() > WIDE_COLUMNS_PER_ROW * size.working;
    match effort {
        Effort::Certify if is_wide && problem.magnitudes.has_kink() => Visit::Near { passes: 2 },
        Effort::Certify => Visit::Near { passes: 1 },
        Effort::Rough => Visit::Near { passes: 0 },
        Effort::Track { visits } if visits >= size.working => {
            Visit::All { passes: (visits / size.working.max(1)).min(MOST_TRACKING_PASSES) }
        }
        Effort::Track { visits } => Visit::Drawn { rows: visits },
    }
}

impl Direction for Proximal {
    /// A smooth loss gains nothing from a measurement but the gap, which is far from closed on rows that have only
    /// just joined. A loss with a kink also learns which rows are near it.
    fn effort(&mut self, asked: Effort, problem: &Problem, size: Size, theta: f64) -> Effort {
        let last_rows = std::mem::replace(&mut self.last_rows, size.working);
        if size.working > last_rows + last_rows / MUCH_LARGER_BY_ONE_IN {
            self.unmeasured_left = UNMEASURED_STEPS;
        } else {
            self.unmeasured_left = if theta > LONG_STEP { self.unmeasured_left.saturating_sub(1) } else { 0 };
        }
        let is_early = self.unmeasured_left > 0 && !problem.magnitudes.has_kink();
        if asked == Effort::Certify && is_early { Effort::Rough } else { asked }
    }

    fn first_zeta(&self, problem: &Problem, size: Size, effort: Effort) -> f64 {
        let natural = natural_zeta(problem, size);
        if let Effort::Track { visits } = effort {
            // The more of the sample a step revisits, the longer it can be without being noisy.
            let factor = TRACKING_ZETA_PER_PASS * visits as f64 / size.working as f64;
            return natural * factor.clamp(LEAST_TRACKING_ZETA, GREATEST_TRACKING_ZETA);
        }
        let directions_per_row = problem.metric.directions * reciprocal(size.working as f64);
        let least = if problem.magnitudes.has_kink() {
            FIRST_ZETA_WITH_KINK
        } else {
            FIRST_SMOOTH_ZETA.min(FIRST_ZETA_PER_ERROR * directions_per_row.sqrt())
        };
        natural * (least + FIRST_ZETA_PER_DIRECTION * directions_per_row).min(GREATEST_ZETA)
    }

    fn find(&mut self, at: &mut Iterate, problem: &Problem, sample: &mut dyn Sample) {
        let size = sample.size();
        let mut stiffness = self.place_centre(at, problem, size.working);
        let push = self.solve_for_point(at, problem, size.weight, stiffness);
        if push > 0.0 {
            stiffness = self.shorten_held_steps(at, problem, push);
            self.solve_for_point(at, problem, size.weight, stiffness);
        }

        let response =
            Response { steps: &self.steps, mean: &problem.metric.mean, stiffness, gain: reciprocal(size.weight) };
        let visit = rows_to_visit(at.effort, problem, size);
        sample.sweep(&Sweep { point: &at.p, response, visit, score_unit: problem.metric.score_unit }, &mut at.r);
        self.solve_for_point(at, problem, size.weight, stiffness);
        fused([&at.x], [&mut at.p], |[x], [p]| {
            *p -= x;
            []
        });
    }

    fn squared_length(&self, at: &Iterate, problem: &Problem) -> f64 {
        problem.metric.squared_norm(&at.p) / at.zeta
    }

    fn stays_feasible(&self) -> bool {
        true
    }

    /// The step as a share of the point, so that it compares with the share of rows left unread.
    fn theta(&self, at: &Iterate, problem: &Problem) -> f64 {
        let metric = &problem.metric;
        let [step, point, step_along_mean, point_along_mean] =
            fused([&at.s, &at.x, &metric.diagonal, &metric.mean], [], |[s, x, diagonal, mean], []| {
                let diagonal = Metric::counted(diagonal);
                [diagonal * s * s, diagonal * x * x, mean * s, mean * x]
            });
        let step = step + step_along_mean.powi(2);
        let from_start = point + (point_along_mean - metric.mean[0] * metric.start).powi(2);
        (step / from_start.max(metric.score_unit.powi(2))).sqrt()
    }

    fn secant(&mut self, at: &mut Iterate, problem: &Problem, _: &mut dyn Sample) -> Option<Secant> {
        if at.effort != Effort::Certify {
            return None;
        }
        let Self { centre, last_point, last_gradient, .. } = self;
        resize(last_point, at.x.len());
        resize(last_gradient, at.x.len());
        let untaken = 1.0 - at.alpha;
        let per_zeta = at.zeta.recip();
        // Each product in the metric has a part on the diagonal, and a factor along the mean for each vector.
        let [ss, sy, yy, gg, s, y, g, image_at_point] = fused(
            [&at.x, &at.p, &at.r, centre, &problem.metric.diagonal, &problem.metric.mean],
            [last_point, last_gradient],
            #[inline(always)]
            move |[x, p, r, centre, diagonal, mean], [last_point, last_gradient]| {
                let point = x + untaken * p;
                let g = (centre - point) * per_zeta;
                let s = point - std::mem::replace(last_point, point);
                let y = g - std::mem::replace(last_gradient, g);
                let d = Metric::counted(diagonal);
                [d * s * s, d * s * y, d * y * y, d * g * g, mean * s, mean * y, mean * g, r * point]
            },
        );
        self.squared_gradient = gg + g * g;
        self.image_at_point = image_at_point;
        (at.k > 0).then_some(Secant { ss: ss + s * s, sy: sy + s * y, yy: yy + y * y })
    }

    /// A longer step makes a harder sweep. So zeta may rise only while the sweep's error, the
    /// epsilon of its subgradient, is small beside the step that it took.
    fn safeguard(&self, at: &Iterate, problem: &Problem, size: Size) -> (f64, f64) {
        let epsilon = at.at_full_step.loss - at.at_full_step.dual + self.image_at_point * reciprocal(size.weight);
        let progress = 0.5 * at.zeta * self.squared_gradient;
        let natural = natural_zeta(problem, size);
        let factor = (TOLERATED_ERROR * progress / epsilon.max(f64::MIN_POSITIVE)).sqrt();
        let factor = factor.clamp(FASTEST_FALL, FASTEST_RISE);
        let floor = LEAST_ZETA * natural;
        let least = floor.max(FASTEST_FALL * at.zeta);
        let greatest = (factor * at.zeta).clamp(floor, GREATEST_ZETA * natural);
        (least, greatest)
    }

    fn dual_value(&self, _: &Iterate, _: &mut dyn Sample, measured: Means) -> f64 {
        measured.dual
    }
}
