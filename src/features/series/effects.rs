//! What the columns that are known in advance add to a series, by regression on their moves about the local level.

use serde::{Deserialize, Serialize};

use super::statistics::{dot, last, mean, moving_mean, trust};

/// The sweeps of coordinate descent. Only columns that nearly repeat each other would need more.
const SWEEPS: usize = 30;
/// The local level is the mean of about this many points. More would let a drift pass for an effect.
const LEVEL_POINTS: usize = 28;
/// An effect is believed from this many times the variance that independent errors would give it, as they are not.
const DOUBT: f64 = 6.0;
/// A column's usual value is its mean over this many points.
const USUAL_POINTS: usize = 200;

/// What a column that is known in advance holds.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Kind {
    Number,
    /// Codes below this count.
    Category(usize),
}

impl Kind {
    /// How many coefficients it has.
    pub fn terms(self) -> usize {
        if let Self::Category(count) = self { count } else { 1 }
    }
}

/// One term over a series' past and future, less its usual value.
struct Term {
    number: usize,
    values: Vec<f64>,
    /// Its moves in the past, where the label is known.
    moves: Vec<f64>,
}

pub struct Regression {
    terms: Vec<Term>,
    term_count: usize,
    frame: Frame,
}

/// The points that the regression is over.
pub struct Frame {
    /// Of each past point.
    pub is_known: Vec<bool>,
    /// The phases and the period of the shortest season, or one phase.
    pub phases: Vec<u16>,
    pub period: usize,
    pub steps: usize,
}

pub struct Effects {
    /// For each point, past and future.
    pub sum: Vec<f64>,
    /// For each term that has moved.
    pub coefficients: Vec<Option<f64>>,
}

impl Frame {
    /// What is left of `values` without their local level and their season, so that neither passes for an effect.
    fn moves(&self, values: &[f64]) -> Vec<f64> {
        let turns = LEVEL_POINTS.div_ceil(self.period).max(3);
        let mut moves = moving_mean(values, turns * self.period);
        let mut sums = vec![(0.0, 0.0); self.period];
        for (at, moved) in moves.iter_mut().enumerate() {
            *moved = values[at] - *moved;
            if self.is_known[at] {
                let (sum, count) = &mut sums[usize::from(self.phases[at])];
                *sum += *moved;
                *count += 1.0;
            }
        }
        for (at, moved) in moves.iter_mut().enumerate() {
            let (sum, count) = sums[usize::from(self.phases[at])];
            *moved = if self.is_known[at] { *moved - sum / count } else { 0.0 };
        }
        moves
    }
}

impl Regression {
    /// Each column starts with the frame. Where it is NaN or has ended, it has its usual value.
    pub fn new<'b>(columns: impl Iterator<Item = (Kind, &'b [f32])>, frame: Frame) -> Self {
        let past = frame.is_known.len();
        let mut terms = Vec::new();
        let mut term_count = 0;
        for (kind, column) in columns {
            let column = &column[..column.len().min(past + frame.steps)];
            let mut add = |term: usize, value_of: &dyn Fn(f32) -> f64| {
                let values = column.iter().map(|&cell| if cell.is_nan() { f64::NAN } else { value_of(cell) });
                if let Some(values) = centred(values.collect(), past, frame.steps) {
                    terms.push(Term { number: term_count + term, moves: frame.moves(&values[..past]), values });
                }
            };
            match kind {
                Kind::Number => add(0, &f64::from),
                Kind::Category(count) => {
                    let mut is_there = vec![false; count];
                    column.iter().filter(|code| !code.is_nan()).for_each(|&code| is_there[code as usize] = true);
                    // Code 0 is the commonest, from which the others differ.
                    for code in (1..count).filter(|&code| is_there[code]) {
                        add(code, &|cell| f64::from(cell as usize == code));
                    }
                }
            }
            term_count += kind.terms();
        }
        Self { terms, term_count, frame }
    }

    /// Each coefficient leaves its `borrowed` value only as far as the series' own points are clear about it.
    pub fn fit(&self, values: &[f64], borrowed: impl Fn(usize) -> f64) -> Effects {
        let Self { terms, frame, .. } = self;
        let moves = frame.moves(values);
        let products: Vec<Vec<f64>> =
            terms.iter().map(|a| terms.iter().map(|b| dot(&a.moves, &b.moves)).collect()).collect();
        let pulls: Vec<f64> = terms.iter().map(|term| dot(&term.moves, &moves)).collect();
        let squares = dot(&moves, &moves);
        let known = frame.is_known.iter().filter(|&&is_known| is_known).count();
        let freedom = known.saturating_sub(frame.period + terms.len()) as f64;
        let has_moved =
            |at: usize| freedom > 0.0 && products[at][at] > 1e-9 * dot(&terms[at].values, &terms[at].values);

        let mut weights: Vec<f64> = terms.iter().map(|term| borrowed(term.number)).collect();
        for _ in 0..SWEEPS {
            let explained: f64 =
                (0..terms.len()).map(|at| weights[at] * (2.0 * pulls[at] - dot(&products[at], &weights))).sum();
            let noise = DOUBT * (squares - explained).max(0.0) / freedom;
            for at in (0..terms.len()).filter(|&at| has_moved(at)) {
                let own = weights[at] + (pulls[at] - dot(&products[at], &weights)) / products[at][at];
                let start = borrowed(terms[at].number);
                weights[at] = start + (own - start) * trust((own - start).powi(2), noise / products[at][at]);
            }
        }
        let mut effects =
            Effects { sum: vec![0.0; values.len() + frame.steps], coefficients: vec![None; self.term_count] };
        for (at, (term, weight)) in terms.iter().zip(weights).enumerate() {
            effects.sum.iter_mut().zip(&term.values).for_each(|(sum, value)| *sum += weight * value);
            effects.coefficients[term.number] = has_moved(at).then_some(weight);
        }
        effects
    }
}

/// A term less its recent mean, if it ever differs from that. Its future is kept near the range of its past, where
/// the regression has something to go by.
fn centred(mut values: Vec<f64>, past: usize, steps: usize) -> Option<Vec<f64>> {
    values.resize(past + steps, f64::NAN);
    let seen: Vec<f64> = values[..past].iter().copied().filter(|value| !value.is_nan()).collect();
    let first = *seen.first()?;
    if values.iter().all(|&value| value == first || value.is_nan()) {
        return None;
    }
    let (low, high) = seen.iter().fold((first, first), |(low, high), &value| (low.min(value), high.max(value)));
    let margin = if low < high { high - low } else { f64::INFINITY };
    let usual = mean(last(&seen, USUAL_POINTS));
    let centre = |value: f64| if value.is_nan() { 0.0 } else { value.clamp(low - margin, high + margin) - usual };
    Some(values.into_iter().map(centre).collect())
}
