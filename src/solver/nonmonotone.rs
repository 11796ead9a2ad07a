//! S6: the reference value F_k that the line search must get below.

use std::collections::VecDeque;

use super::settings::NonmonotoneRule;

/// MAX looks this many iterations back, as in the paper.
const MEMORY: usize = 5;
/// CCA's weight on the past, as in the paper.
const ETA: f64 = 0.85;

/// What ADA's extra term `2^-k` is a multiple of.
#[derive(Clone, Copy)]
pub enum ReferenceUnit {
    One,
    /// The objective, so that the rule does not depend on the labels' scale.
    Objective,
}

impl ReferenceUnit {
    pub fn at(self, objective: f64) -> f64 {
        match self {
            Self::One => 1.0,
            Self::Objective => objective,
        }
    }
}

/// What the rules remember of earlier objectives.
#[derive(Default)]
pub struct Reference {
    /// Newest first.
    recent: VecDeque<f64>,
    /// CCA's D_k.
    average: f64,
    /// CCA's q_k.
    total_weight: f64,
}

impl Reference {
    /// F_k, given `f = f_k(x_k)`. ADA's extra term is in multiples of `unit`.
    pub fn update(&mut self, rule: NonmonotoneRule, k: u64, f: f64, unit: f64) -> f64 {
        self.total_weight = ETA * self.total_weight + 1.0;
        self.average += (f - self.average) / self.total_weight;
        // The maximum runs from iteration 1, which leaves the starting point out.
        self.recent.truncate(MEMORY.min(k.saturating_sub(1) as usize));
        self.recent.push_front(f);
        match rule {
            NonmonotoneRule::Max => self.recent.iter().copied().fold(f, f64::max),
            NonmonotoneRule::Cca => f.max(self.average),
            NonmonotoneRule::Mon => f,
            NonmonotoneRule::Ada => f + unit * 0.5f64.powf(k as f64),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn run(rule: NonmonotoneRule, values: &[f64]) -> Vec<f64> {
        let mut reference = Reference::default();
        (0..).zip(values).map(|(k, &f)| reference.update(rule, k, f, 1.0)).collect()
    }

    #[test]
    fn each_rule_follows_its_formula() {
        let falling = [9.0, 8.0, 7.0, 6.0, 5.0, 4.0, 3.0, 2.0];
        assert_eq!(run(NonmonotoneRule::Mon, &falling), falling);
        assert_eq!(run(NonmonotoneRule::Max, &falling), [9.0, 8.0, 8.0, 8.0, 8.0, 8.0, 8.0, 7.0]);
        assert_eq!(run(NonmonotoneRule::Ada, &falling)[1..3], [8.5, 7.25]);
        let cca = run(NonmonotoneRule::Cca, &[9.0, 8.0, 20.0]);
        assert!((cca[1] - (0.85 * 9.0 + 8.0) / 1.85).abs() < 1e-12);
        assert_eq!(cca[2], 20.0);
    }
}
