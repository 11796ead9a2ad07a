//! Sums that keep what rounding takes from them, and know how much can still be wrong.

/// The roundings that a term may have had before it is added, each of half an epsilon, and some to spare.
const TERM_ERROR: f64 = 4.0 * f64::EPSILON;

#[derive(Clone, Copy, Default)]
pub struct CompensatedSum {
    rounded: f64,
    /// What the additions to `rounded` have lost.
    lost: f64,
    /// A bound on the error of `rounded + lost`.
    error: f64,
}

impl CompensatedSum {
    /// Adds a term that is exact. This is Knuth's TwoSum.
    #[inline(always)]
    pub fn add(&mut self, term: f64) {
        let sum = self.rounded + term;
        let taken = sum - self.rounded;
        self.keep((self.rounded - (sum - taken)) + (term - taken));
        self.rounded = sum;
    }

    /// Adds a term that a few roundings have made.
    #[inline(always)]
    pub fn add_rounded(&mut self, term: f64) {
        self.add(term);
        self.error += TERM_ERROR * term.abs();
    }

    /// Adds `a b` without rounding it.
    #[inline(always)]
    pub fn add_product(&mut self, a: f64, b: f64) {
        let product = a * b;
        self.add(product);
        self.keep(a.mul_add(b, -product));
    }

    #[inline(always)]
    fn keep(&mut self, lost: f64) {
        self.lost += lost;
        self.error += f64::EPSILON * self.lost.abs();
    }

    pub fn value(self) -> f64 {
        self.rounded + self.lost
    }

    /// How far [`Self::value`] can be from the true sum.
    pub fn error(self) -> f64 {
        self.error + f64::EPSILON * self.value().abs()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_huge_term_that_comes_and_goes_leaves_the_small_ones() {
        let mut sum = CompensatedSum::default();
        for term in [0.25, 1e30, 0.5, -1e30] {
            sum.add(term);
        }
        assert_eq!(sum.value(), 0.75);
        assert!(sum.error() < 1e-15);
    }
}
