//! S1 as printed: a subgradient whose negative descends, scaled to length at most `zeta`.
//!
//! The search is Algorithm 2 of Yu, Vishwanathan, Guenter and Schraudolph (JMLR 11, 2010) with B = I.

use super::spectral::Secant;
use super::{Direction, Effort, Iterate};
use crate::problem::{Problem, Sample, Size, dot, sum};

const MAX_ROUNDS: usize = 50;
/// The search ends once the norm can fall by no more than this share.
const SETTLED: f64 = 1e-6;

const ZETA_RANGE: (f64, f64) = (1e-4, 1e4);
/// Where `s . y = 0` the paper's quotients are undefined, and zeta goes to its upper bound. With no
/// penalty that can settle into leaping from one side of the feasible set to the other for some
/// 100,000 iterations. So after this many wasted leaps zeta is kept instead, which S4 allows.
const LEAPS: u32 = 25;

#[derive(Default)]
pub struct Descent {
    /// The subgradient that the direction came from.
    chosen: Vec<f64>,
    other: Vec<f64>,
    /// Steps at the greatest zeta that the line search found no use for.
    wasted_leaps: u32,
}

impl Descent {
    /// Moves `chosen` toward the subgradient of least norm.
    fn refine(&mut self, at: &mut Iterate, problem: &Problem, sample: &mut dyn Sample) {
        let Self { chosen: g, other: u, .. } = self;
        for _ in 0..MAX_ROUNDS {
            at.p.iter_mut().zip(&*g).for_each(|(p, g)| *p = -g);
            sample.lean_kinks(&at.p, &mut at.r);
            problem.gradient(&at.x, &at.r, sample.size().weight, u);
            let (gg, gu) = (dot(g, g), dot(g, u));
            if gg - gu <= SETTLED * gg {
                return;
            }
            let share = ((gg - gu) / sum(g.len(), |j| (g[j] - u[j]).powi(2))).min(1.0);
            g.iter_mut().zip(&*u).for_each(|(g, u)| *g += share * (u - *g));
        }
    }
}

impl Direction for Descent {
    fn find(&mut self, at: &mut Iterate, problem: &Problem, sample: &mut dyn Sample) {
        self.chosen.resize(at.x.len(), 0.0);
        self.other.resize(at.x.len(), 0.0);
        let kinks = sample.take_slopes(&mut at.r);
        problem.gradient(&at.x, &at.r, sample.size().weight, &mut self.chosen);
        if kinks > 0 {
            self.refine(at, problem, sample);
        }
        let q = dot(&self.chosen, &self.chosen).sqrt().max(1.0);
        at.p.iter_mut().zip(&self.chosen).for_each(|(p, g)| *p = -at.zeta * g / q);
    }

    fn squared_length(&self, at: &Iterate, _: &Problem) -> f64 {
        dot(&at.p, &at.p)
    }

    /// Both subgradients are of the same sample, which keeps sampling noise out of their difference.
    fn secant(&mut self, at: &mut Iterate, problem: &Problem, sample: &mut dyn Sample) -> Option<Secant> {
        let y = &mut self.other;
        sample.take_slopes(&mut at.r);
        problem.gradient(&at.x, &at.r, sample.size().weight, y);
        y.iter_mut().zip(&self.chosen).for_each(|(y, g)| *y -= g);
        let secant = Secant { ss: dot(&at.s, &at.s), sy: dot(&at.s, y), yy: dot(y, y) };
        self.wasted_leaps += u32::from(at.zeta == ZETA_RANGE.1 && at.k > 1 && at.alpha == 1.0 / at.k as f64);
        Some(secant).filter(|secant| secant.sy > 0.0 || self.wasted_leaps < LEAPS)
    }

    fn first_zeta(&self, _: &Problem, _: Size, _: Effort) -> f64 {
        1.0
    }

    fn safeguard(&self, _: &Iterate, _: &Problem, _: Size) -> (f64, f64) {
        ZETA_RANGE
    }

    fn theta(&self, at: &Iterate, _: &Problem) -> f64 {
        dot(&at.s, &at.s).sqrt()
    }
}
