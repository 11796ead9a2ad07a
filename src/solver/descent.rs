//! S1 as printed: a subgradient whose negative descends, scaled to length at most `zeta`.
//!
//! The search is Algorithm 2 of Yu, Vishwanathan, Guenter and Schraudolph (JMLR 11, 2010) with B = I.

use super::direction::Direction;
use super::iterate::{Effort, Iterate};
use super::spectral::Secant;
use crate::problem::{Means, Problem, Sample, Size, Stale, dot, sum, update};

/// The most rounds of the search. Each finds a steeper descent, for a product with each row on a kink.
const MOST_ROUNDS: usize = 50;
/// The search ends once the norm can fall by no more than this share.
const SETTLED: f64 = 1e-6;

/// The paper's safeguard on zeta.
const LEAST_ZETA: f64 = 1e-4;
const GREATEST_ZETA: f64 = 1e4;
/// Where `s . y = 0` the paper's quotients are undefined, and zeta goes to its upper bound. With no
/// penalty that can settle into leaping from one side of the feasible set to the other for some
/// 100,000 iterations. So after this many wasted leaps zeta is kept instead, which S4 allows.
const MOST_WASTED_LEAPS: u32 = 25;

#[derive(Default)]
pub struct Descent {
    /// The subgradient that the direction came from.
    chosen: Vec<f64>,
    /// Room for a second subgradient.
    other: Vec<f64>,
    /// Steps at the greatest zeta that the line search found no use for.
    wasted_leaps: u32,
}

impl Descent {
    /// Moves `chosen` toward the subgradient of least norm.
    fn refine(&mut self, at: &mut Iterate, problem: &Problem, sample: &mut dyn Sample) {
        let Self { chosen: g, other: u, .. } = self;
        for _ in 0..MOST_ROUNDS {
            update(&mut at.p, |j, _| -g[j]);
            sample.lean_kinks(&at.p, &mut at.r);
            problem.gradient(&at.x, &at.r, sample.size().weight, u);
            let gg = dot(g, g);
            let gu = dot(g, u);
            if gg - gu <= SETTLED * gg {
                return;
            }
            let share = ((gg - gu) / sum(g.len(), |j| (g[j] - u[j]).powi(2))).min(1.0);
            update(g, |j, g| g + share * (u[j] - g));
        }
    }
}

impl Direction for Descent {
    /// A subgradient needs every residual at x_k, so every step is measured.
    fn effort(&mut self, _: Effort, _: &Problem, _: Size, _: f64) -> Effort {
        Effort::Certify
    }

    fn first_zeta(&self, _: &Problem, _: Size, _: Effort) -> f64 {
        1.0
    }

    fn find(&mut self, at: &mut Iterate, problem: &Problem, sample: &mut dyn Sample) {
        self.chosen.resize(at.x.len(), 0.0);
        self.other.resize(at.x.len(), 0.0);
        let kinks = sample.take_slopes(&mut at.r);
        problem.gradient(&at.x, &at.r, sample.size().weight, &mut self.chosen);
        if kinks > 0 {
            self.refine(at, problem, sample);
        }
        let q = dot(&self.chosen, &self.chosen).sqrt().max(1.0);
        update(&mut at.p, |j, _| -at.zeta * self.chosen[j] / q);
    }

    fn squared_length(&self, at: &Iterate, _: &Problem) -> f64 {
        dot(&at.p, &at.p)
    }

    fn stays_feasible(&self) -> bool {
        false
    }

    fn theta(&self, at: &Iterate, _: &Problem) -> f64 {
        dot(&at.s, &at.s).sqrt()
    }

    /// Both subgradients are of the same sample, which keeps sampling noise out of their difference.
    fn secant(&mut self, at: &mut Iterate, problem: &Problem, sample: &mut dyn Sample) -> Option<Secant> {
        let y = &mut self.other;
        sample.take_slopes(&mut at.r);
        problem.gradient(&at.x, &at.r, sample.size().weight, y);
        update(y, |j, y| y - self.chosen[j]);
        let secant = Secant { ss: dot(&at.s, &at.s), sy: dot(&at.s, y), yy: dot(y, y) };
        let search_failed = at.k > 1 && at.alpha == 1.0 / at.k as f64;
        if search_failed && at.zeta == GREATEST_ZETA {
            self.wasted_leaps += 1;
        }
        (secant.sy > 0.0 || self.wasted_leaps < MOST_WASTED_LEAPS).then_some(secant)
    }

    fn safeguard(&self, _: &Iterate, _: &Problem, _: Size) -> (f64, f64) {
        (LEAST_ZETA, GREATEST_ZETA)
    }

    /// [`Self::secant`] has set the duals to the slopes at the new point, so they are summed again.
    fn dual_value(&self, at: &Iterate, sample: &mut dyn Sample, _: Means) -> f64 {
        sample.evaluate(&at.x, Stale::NewRows).dual
    }
}
