//! Algorithm 1, with the choices of the paper's experiments, written out from the paper for the tests.
//!
//! It must share no arithmetic with the solver, or it could not catch the solver's faults. So it imports
//! only the names of the choices, and keeps whole histories where the solver keeps running values.

use super::settings::{NonmonotoneRule, SpectralRule};
use crate::problem::Constraint;

/// `l2 |x|^2` plus the mean hinge loss, over the set that `constraint` names.
pub struct HingeProblem<'a> {
    /// A number whose sign is the label, and the features.
    pub rows: &'a [(f64, Vec<f64>)],
    pub l2: f64,
    pub constraint: Constraint,
}

impl HingeProblem<'_> {
    /// f_N(x), on the first `n` rows.
    fn objective(&self, x: &[f64], n: usize) -> f64 {
        let losses: f64 = self.rows[..n].iter().map(|(z, w)| (1.0 - z.signum() * inner(x, w)).max(0.0)).sum();
        self.l2 * inner(x, x) + losses / n as f64
    }

    fn subgradient(&self, x: &[f64], n: usize) -> Vec<f64> {
        let mut g = scaled(2.0 * self.l2, x);
        for (z, w) in &self.rows[..n] {
            if z.signum() * inner(x, w) < 1.0 {
                g = along(&g, -z.signum() / n as f64, w);
            }
        }
        g
    }

    /// Returns N_k, f(x_k), alpha_k, zeta_k and theta_k for each k.
    pub fn algorithm_1(
        &self,
        spectral: SpectralRule,
        nonmonotone: NonmonotoneRule,
        iterations: usize,
    ) -> Vec<[f64; 5]> {
        // S0.
        let total = self.rows.len();
        let mut n = total.div_ceil(10);
        let mut x = project(self.constraint, &vec![0.0; self.rows[0].1.len()]);
        let mut zeta = 1.0;
        let mut objectives = vec![self.objective(&x, n)];
        let mut reference = objectives[0];
        let mut quotients = Vec::new();
        let mut trace = Vec::new();
        for k in 0..iterations {
            // S1.
            let g = self.subgradient(&x, n);
            let q = norm(&g).max(1.0);
            let p = scaled(-zeta / q, &g);

            // S2, with m = 2, C_2 = 100 and eta = 1e-4.
            let mut alpha = 1.0;
            if k > 0 {
                let low = 1.0 / k as f64;
                let high = (100.0 / k as f64).min(1.0);
                let armijo = |&t: &f64| self.objective(&along(&x, t, &p), n) <= reference - 1e-4 * t * inner(&p, &p);
                alpha = [high, (low + high) / 2.0].into_iter().find(armijo).unwrap_or(low);
            }

            // S3.
            let next = project(self.constraint, &along(&x, alpha, &p));
            let s = along(&next, -1.0, &x);
            let theta = norm(&s);
            trace.push([n as f64, objectives[k], alpha, zeta, theta]);

            // S4.
            let y = along(&self.subgradient(&next, n), -1.0, &g);
            quotients.push(Quotients { bb1: inner(&s, &s) / inner(&s, &y), bb2: inner(&y, &s) / inner(&y, &y) });
            zeta = lambda(spectral, &quotients).clamp(1e-4, 1e4);

            // S5, with r = 1.1.
            if theta < (total - n) as f64 / total as f64 {
                let by_step = ((1.0 + theta) * n as f64).ceil() as usize;
                n = by_step.max((11 * n).div_ceil(10)).min(total);
            }

            // S6.
            x = next;
            objectives.push(self.objective(&x, n));
            reference = reference_value(nonmonotone, &objectives);
        }
        trace
    }
}

struct Quotients {
    bb1: f64,
    bb2: f64,
}

/// lambda_k, from the quotients of every step so far. The paper's index is that of the zeta they give,
/// so the first step's is 1.
fn lambda(rule: SpectralRule, quotients: &[Quotients]) -> f64 {
    let k = quotients.len();
    let Quotients { bb1, bb2 } = quotients[k - 1];
    match rule {
        SpectralRule::Bb1 => bb1,
        SpectralRule::Bb2 => bb2,
        SpectralRule::Abb | SpectralRule::Abbmin if bb2 / bb1 >= 0.8 => bb1,
        SpectralRule::Abb => bb2,
        SpectralRule::Abbmin => {
            let first = k.saturating_sub(5).max(1);
            (first..=k).map(|j| quotients[j - 1].bb2).fold(f64::INFINITY, f64::min)
        }
    }
}

/// F_k for `k > 0`, from the objectives at x_0 to x_k.
fn reference_value(rule: NonmonotoneRule, f: &[f64]) -> f64 {
    let k = f.len() - 1;
    match rule {
        NonmonotoneRule::Max => {
            let first = k.saturating_sub(5).max(1);
            f[first..].iter().copied().fold(f64::NEG_INFINITY, f64::max)
        }
        NonmonotoneRule::Cca => {
            let mut d = f[0];
            let mut q = 1.0;
            for objective in &f[1..] {
                let next_q = 0.85 * q + 1.0;
                d = 0.85 * q / next_q * d + objective / next_q;
                q = next_q;
            }
            f[k].max(d)
        }
        NonmonotoneRule::Mon => f[k],
        NonmonotoneRule::Ada => f[k] + 1.0 / 2f64.powi(k as i32),
    }
}

/// The feasible point nearest to `z`.
pub fn project(constraint: Constraint, z: &[f64]) -> Vec<f64> {
    match constraint {
        Constraint::None => z.to_vec(),
        Constraint::Nonnegative => z.iter().map(|z| z.max(0.0)).collect(),
        Constraint::Box(low, high) => z.iter().map(|z| z.max(low).min(high)).collect(),
        Constraint::Ball(radius) => scaled((radius / norm(z)).min(1.0), z),
        Constraint::Simplex => {
            // The threshold is the greatest of those that bring the j largest entries to a sum of 1.
            let mut sorted = z.to_vec();
            sorted.sort_by(|a, b| b.total_cmp(a));
            let thresholds = (1..=z.len()).map(|j| (sorted[..j].iter().sum::<f64>() - 1.0) / j as f64);
            let threshold = thresholds.fold(f64::NEG_INFINITY, f64::max);
            z.iter().map(|z| (z - threshold).max(0.0)).collect()
        }
        Constraint::L1Ball(radius) => {
            // The soft threshold is the greatest of those that bring the j largest entries to the radius.
            let mut sizes: Vec<f64> = z.iter().map(|z| z.abs()).collect();
            sizes.sort_by(|a, b| b.total_cmp(a));
            let thresholds = (1..=z.len()).map(|j| (sizes[..j].iter().sum::<f64>() - radius) / j as f64);
            let threshold = thresholds.fold(0.0, f64::max);
            z.iter().map(|z| z.signum() * (z.abs() - threshold).max(0.0)).collect()
        }
    }
}

pub fn inner(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

fn norm(a: &[f64]) -> f64 {
    inner(a, a).sqrt()
}

fn scaled(t: f64, a: &[f64]) -> Vec<f64> {
    a.iter().map(|a| t * a).collect()
}

/// `x + t p`.
fn along(x: &[f64], t: f64, p: &[f64]) -> Vec<f64> {
    x.iter().zip(p).map(|(x, p)| x + t * p).collect()
}
