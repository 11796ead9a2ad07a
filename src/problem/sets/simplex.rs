//! The simplex: weights that are not below 0 and add up to 1. A score is then an average of its row's values.

use crate::problem::arithmetic::vector::vector_sum_error;
use crate::problem::duality::dual_point::Rounded;

/// The simplex over the columns that some row uses. Any other could soak up weight that no row would feel.
#[derive(Clone, Debug)]
pub struct Simplex {
    is_used: Vec<bool>,
}

impl Simplex {
    pub fn new(columns: usize) -> Self {
        Self { is_used: vec![true; columns] }
    }

    pub fn set_used(&mut self, is_used: impl Iterator<Item = bool>) {
        self.is_used.clear();
        self.is_used.extend(is_used);
    }

    fn used(&self, len: usize) -> impl Iterator<Item = usize> + Clone {
        self.is_used.iter().take(len).enumerate().filter_map(|(column, &is_used)| is_used.then_some(column))
    }

    /// Michelot's method: raises the threshold until the `x_j - threshold step_j` that are above 0 add up to 1.
    fn threshold(&self, len: usize, x: impl Fn(usize) -> f64, step: impl Fn(usize) -> f64) -> f64 {
        let mut threshold = f64::NEG_INFINITY;
        loop {
            let staying = self.used(len).filter(|&j| x(j) > threshold * step(j));
            let (total, steps) = staying.fold((0.0, 0.0), |(total, steps), j| (total + x(j), steps + step(j)));
            match (total - 1.0) / steps {
                higher if higher > threshold && higher.is_finite() => threshold = higher,
                _ => return threshold,
            }
        }
    }

    /// Projects in the norm `sum_j x_j^2 / step(j)`. Returns the distance moved, summed over the weights.
    pub fn project(&self, x: &mut [f64], step: impl Fn(usize) -> f64) -> f64 {
        let len = x.len();
        let threshold = self.threshold(len, |j| x[j], &step);
        let mut nearest = vec![0.0; len];
        for j in self.used(len) {
            nearest[j] = (x[j] - threshold * step(j)).max(0.0);
        }
        // Far from the simplex, the subtraction can cancel every digit.
        let mut total: f64 = nearest.iter().sum();
        if !total.is_normal() {
            nearest.fill(0.0);
            if let Some(greatest) = self.used(len).max_by(|&a, &b| x[a].total_cmp(&x[b])) {
                nearest[greatest] = 1.0;
            }
            total = 1.0;
        }
        let moves = x.iter_mut().zip(nearest).map(|(x, nearest)| std::mem::replace(x, nearest / total) - *x);
        moves.map(f64::abs).sum()
    }

    /// As [`super::feasible::FeasibleSet::minimum`]. The sum of 1 is replaced by its Lagrange multiplier, so an
    /// inexact threshold can only lower the result.
    pub fn minimum(&self, penalty: &[f64], pull: impl Fn(usize) -> Rounded) -> f64 {
        let len = penalty.len();
        let strongest = |j: usize| {
            let Rounded { value, error } = pull(j);
            value + error + f64::EPSILON * (value.abs() + error)
        };
        let Some(first) = self.used(len).next() else { return 0.0 };
        if self.used(len).any(|j| strongest(j).is_nan()) {
            return f64::NEG_INFINITY;
        }
        if penalty[first] == 0.0 {
            return -self.used(len).map(strongest).fold(f64::NEG_INFINITY, f64::max);
        }
        let step = |j: usize| 0.5 / penalty[j];
        let multiplier = self.threshold(len, |j| step(j) * strongest(j), step);
        let gain: f64 = self.used(len).map(|j| 0.5 * step(j) * (strongest(j) - multiplier).max(0.0).powi(2)).sum();
        -(multiplier + gain) - vector_sum_error(len) * (multiplier.abs() + gain) - len as f64 * f64::EPSILON * gain
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_column_that_no_row_uses_gets_no_weight() {
        let mut simplex = Simplex::new(3);
        simplex.set_used([true, false, true].into_iter());
        let mut x = [0.5, 9.0, 0.0];
        simplex.project(&mut x, |_| 1.0);
        assert_eq!(x, [0.75, 0.0, 0.25]);
        // x^2 summed, less the pull on the first, is least at (0.75, 0, 0.25) too.
        let least = simplex.minimum(&[1.0; 3], |j| Rounded::exact([1.0, 9.0, 0.0][j]));
        assert!((-0.125 - 1e-12..=-0.125).contains(&least), "{least}");
    }
}
