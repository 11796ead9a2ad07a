//! S1 of the practical preset: an inexact proximal step of length `zeta`, in the problem's metric.
//!
//! The step's duals are kept from one iteration to the next and improved by a sweep. They form an
//! aggregated epsilon-subgradient, and the direction leads to the point that it implies.

use super::direction::Direction;
use super::iterate::{Effort, Iterate};
use super::spectral::Secant;
use crate::problem::{FeasibleSet, Means, Problem, Response, Sample, Size, Sweep, Visit, dot, reciprocal, sum, update};

/// After `n` whole steps in a row the momentum is `n / (n + MOMENTUM_DELAY)`, as in Nesterov's method.
const MOMENTUM_DELAY: f64 = 3.0;
/// More momentum crosses flat valleys sooner, but magnifies the sweeps' errors.
const MOST_MOMENTUM: f64 = 0.8;
/// A weight that the feasible set holds still keeps this share of its step, so that it can get free.
/// More frees it sooner, but makes the sweep creep while it is held.
const HELD_STEP: f64 = 0.03;
/// The most passes over a small sample while tracking. More would refine duals whose centre is about to move.
const MOST_TRACKING_PASSES: usize = 4;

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

#[derive(Default)]
pub struct Proximal {
    /// The point that the step is taken from: x_k, moved on by the momentum.
    centre: Vec<f64>,
    /// The step length of each weight.
    steps: Vec<f64>,
    /// The proximal point, where the step ends.
    point: Vec<f64>,
    last_point: Vec<f64>,
    /// `(centre - point) / zeta`: a subgradient at `point`, in the metric.
    gradient: Vec<f64>,
    last_gradient: Vec<f64>,
    /// Iterations since the momentum last started from rest.
    whole_steps: f64,
}

impl Proximal {
    fn place_centre(&mut self, at: &Iterate, working: usize) {
        let known = self.centre.len();
        self.centre.extend_from_slice(&at.x[known..]);
        if let Effort::Track { visits } = at.effort {
            // The duals are only as fresh as the share of them that was visited, and a centre that
            // moved faster would overshoot.
            let share = (visits as f64 / working as f64).min(1.0);
            update(&mut self.centre, |j, centre| centre + share * (at.x[j] - centre));
            return;
        }
        self.whole_steps = if at.k == 0 || at.alpha < 1.0 { 0.0 } else { self.whole_steps + 1.0 };
        let momentum = (self.whole_steps / (self.whole_steps + MOMENTUM_DELAY)).min(MOST_MOMENTUM);
        update(&mut self.centre, |j, _| at.x[j] + momentum * at.s[j]);
    }

    /// Sets the step of each weight, and returns [`Response::stiffness`].
    fn set_steps(&mut self, problem: &Problem, zeta: f64) -> f64 {
        self.steps.resize(problem.dimension(), 0.0);
        update(&mut self.steps, |j, _| zeta / (2.0 * problem.penalty[j] * zeta + problem.metric.diagonal[j]));
        self.steps[0] = 0.0;
        self.stiffness(problem, zeta)
    }

    fn stiffness(&self, problem: &Problem, zeta: f64) -> f64 {
        zeta + sum(self.steps.len(), |j| self.steps[j] * problem.metric.mean[j].powi(2))
    }

    /// Shortens the steps that the feasible set resists. The sweep takes the point to follow the duals
    /// freely, and would creep if it thought that the point moved far more than it does.
    fn shorten_held_steps(&mut self, problem: &Problem, push: f64) {
        for (column, (step, &point)) in self.steps.iter_mut().zip(&self.point).skip(1).enumerate() {
            *step *= match problem.set {
                FeasibleSet::Ball(_) => (1.0 + push * *step).recip(),
                _ if problem.set.holds(column, point) => HELD_STEP,
                _ => 1.0,
            };
        }
    }

    /// Sets `point` to the minimiser of the proximal problem when the losses are the duals' linear model.
    /// Returns how hard the feasible set pushed on it.
    fn solve_for_point(&mut self, at: &Iterate, problem: &Problem, weight: f64, stiffness: f64) -> f64 {
        let Self { centre, steps, point, .. } = self;
        let mean = &problem.metric.mean;
        let share = reciprocal(weight);
        let gradient = |j: usize| 2.0 * problem.penalty[j] * centre[j] - at.r[j] * share;
        let along_mean = if problem.intercept {
            gradient(0)
        } else {
            sum(steps.len(), |j| steps[j] * mean[j] * gradient(j)) / stiffness
        };
        // A column that no row uses has no step, and belongs at 0.
        update(
            point,
            |j, _| if steps[j] > 0.0 { centre[j] - steps[j] * (gradient(j) - along_mean * mean[j]) } else { 0.0 },
        );
        let push = problem.set.project_with_steps(&mut point[1..], |column| steps[column + 1]);
        if problem.intercept {
            let mean_score_change = sum(steps.len() - 1, |j| mean[j + 1] * (point[j + 1] - centre[j + 1]));
            point[0] = centre[0] - at.zeta * along_mean - mean_score_change;
        }
        push
    }
}

/// The zeta at which a row's dual can just settle its own residual. Shards that sweep apart each
/// count their moves that many times over, so it is shared among them.
fn natural_zeta(problem: &Problem, size: Size) -> f64 {
    problem.metric.step_per_row * size.working as f64 / size.shards.max(1) as f64
}

fn rows_to_visit(effort: Effort, size: Size) -> Visit {
    match effort {
        Effort::Certify => Visit::Near { passes: 1 },
        Effort::Rough => Visit::Near { passes: 0 },
        Effort::Track { visits } if visits >= size.working => {
            Visit::All { passes: (visits / size.working.max(1)).min(MOST_TRACKING_PASSES) }
        }
        Effort::Track { visits } => Visit::Drawn { rows: visits },
    }
}

impl Direction for Proximal {
    fn effort(&self, asked: Effort) -> Effort {
        asked
    }

    fn first_zeta(&self, problem: &Problem, size: Size, effort: Effort) -> f64 {
        let natural = natural_zeta(problem, size);
        // The more of the sample a step revisits, the longer it can be without being noisy.
        let Effort::Track { visits } = effort else { return natural };
        let factor = TRACKING_ZETA_PER_PASS * visits as f64 / size.working as f64;
        natural * factor.clamp(LEAST_TRACKING_ZETA, GREATEST_TRACKING_ZETA)
    }

    fn find(&mut self, at: &mut Iterate, problem: &Problem, sample: &mut dyn Sample) {
        let size = sample.size();
        self.place_centre(at, size.working);
        std::mem::swap(&mut self.point, &mut self.last_point);
        std::mem::swap(&mut self.gradient, &mut self.last_gradient);
        self.point.resize(at.x.len(), 0.0);
        self.gradient.resize(at.x.len(), 0.0);
        let mut stiffness = self.set_steps(problem, at.zeta);
        let push = self.solve_for_point(at, problem, size.weight, stiffness);
        if push > 0.0 {
            self.shorten_held_steps(problem, push);
            stiffness = self.stiffness(problem, at.zeta);
            self.solve_for_point(at, problem, size.weight, stiffness);
        }

        let response =
            Response { steps: &self.steps, mean: &problem.metric.mean, stiffness, gain: reciprocal(size.weight) };
        let visit = rows_to_visit(at.effort, size);
        sample.sweep(&Sweep { point: &self.point, response, visit, score_unit: problem.metric.score_unit }, &mut at.r);
        self.solve_for_point(at, problem, size.weight, stiffness);
        update(&mut at.p, |j, _| self.point[j] - at.x[j]);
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
        let [step, _, from_start] =
            metric.products(|j| (at.s[j], if j == 0 { at.x[0] - metric.start } else { at.x[j] }));
        (step / from_start.max(metric.score_unit.powi(2))).sqrt()
    }

    fn secant(&mut self, at: &mut Iterate, problem: &Problem, _: &mut dyn Sample) -> Option<Secant> {
        if at.effort != Effort::Certify {
            return None;
        }
        update(&mut self.gradient, |j, _| (self.centre[j] - self.point[j]) * at.zeta.recip());
        if at.k == 0 {
            return None;
        }
        let [ss, sy, yy] =
            problem.metric.products(|j| (self.point[j] - self.last_point[j], self.gradient[j] - self.last_gradient[j]));
        Some(Secant { ss, sy, yy })
    }

    /// A longer step makes a harder sweep. So zeta may rise only while the sweep's error, the
    /// epsilon of its subgradient, is small beside the step that it took.
    fn safeguard(&self, at: &Iterate, problem: &Problem, size: Size) -> (f64, f64) {
        let epsilon = at.at_full_step.loss - at.at_full_step.dual + dot(&at.r, &self.point) * reciprocal(size.weight);
        let progress = 0.5 * at.zeta * problem.metric.squared_norm(&self.gradient);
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
