//! S4: the spectral coefficient, from the Barzilai-Borwein family.

use std::collections::VecDeque;

use super::settings::SpectralRule;

/// The products of a step `s` and the change `y` in the subgradient along it.
#[derive(Clone, Copy, Debug)]
pub struct Secant {
    pub ss: f64,
    pub sy: f64,
    pub yy: f64,
}

/// ABB and ABBmin take the shorter step when BB2 / BB1 is below this, as in the paper.
const SWITCH: f64 = 0.8;
/// m_a: how many earlier values of BB2 ABBmin looks back on, as in the paper.
const MEMORY: usize = 5;

#[derive(Default)]
pub struct Spectral {
    recent_bb2: VecDeque<f64>,
}

impl Spectral {
    /// lambda_k before the safeguard. With no positive curvature along the step it is infinite.
    pub fn coefficient(&mut self, rule: SpectralRule, Secant { ss, sy, yy }: Secant) -> f64 {
        let curved = sy > 0.0 && sy.is_finite();
        let bb1 = if curved { ss / sy } else { f64::INFINITY };
        let bb2 = if curved { sy / yy } else { f64::INFINITY };
        self.recent_bb2.truncate(MEMORY);
        self.recent_bb2.push_front(bb2);
        match rule {
            SpectralRule::Bb2 => bb2,
            SpectralRule::Abb if bb2 / bb1 < SWITCH => bb2,
            SpectralRule::Abbmin if bb2 / bb1 < SWITCH => self.recent_bb2.iter().copied().fold(bb2, f64::min),
            _ => bb1,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn with(bb1: f64, bb2: f64) -> Secant {
        Secant { ss: bb1, sy: 1.0, yy: 1.0 / bb2 }
    }

    #[test]
    fn each_rule_follows_its_formula() {
        let secants = [with(8.0, 1.0), with(8.0, 4.0), with(4.5, 4.0), Secant { ss: 1.0, sy: 0.0, yy: 1.0 }];
        let run = |rule| {
            secants.map({
                let mut spectral = Spectral::default();
                move |secant| spectral.coefficient(rule, secant)
            })
        };
        assert_eq!(run(SpectralRule::Bb1), [8.0, 8.0, 4.5, f64::INFINITY]);
        assert_eq!(run(SpectralRule::Bb2), [1.0, 4.0, 4.0, f64::INFINITY]);
        assert_eq!(run(SpectralRule::Abb), [1.0, 4.0, 4.5, f64::INFINITY]);
        assert_eq!(run(SpectralRule::Abbmin), [1.0, 1.0, 4.5, f64::INFINITY]);
    }

    #[test]
    fn abbmin_looks_five_steps_back() {
        let mut spectral = Spectral::default();
        let chosen =
            [1.0, 2.0, 2.0, 2.0, 2.0, 2.0, 2.0].map(|bb2| spectral.coefficient(SpectralRule::Abbmin, with(8.0, bb2)));
        assert_eq!(chosen, [1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 2.0]);
    }
}
