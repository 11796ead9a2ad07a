//! Stray values and changes of level, in a series whose seasons and known effects have been taken out.
//!
//! Both are mended in the past: a stray value is left out, and all that came before a change is moved to the new
//! level. So every member follows a change at once, and none needs a rule of its own.

use super::statistics::{differences, interpolate, mean, median, quantile, running_sums};

/// A level is the mean of this many points, or of fewer in a short series. More would find smaller changes,
/// and miss ones that follow each other.
const SPAN: usize = 8;
/// A new level needs this many points. Fewer are strays.
const LEAST_NEW_POINTS: usize = 3;
/// Fewer moves cannot tell which of them is far.
const LEAST_MOVES: usize = 4;
const MOST_CHANGES: usize = 4;
/// Moves are measured against this quantile of their like, so a series that often leaps is left alone.
const USUAL_LEVEL: f64 = 0.9;
/// That quantile is doubled where there are only this many moves to take it from.
const FEW_MOVES: f64 = 16.0;
/// A stray is this many usual moves away, which is 7 deviations of normal noise. A change of level is this many usual
/// steps between levels. Less would follow smaller changes sooner, and mistake more holidays and spikes for them.
const FAR_MOVE: f64 = 3.0;
const CLEAR_CHANGE: f64 = 4.0;
/// For normal noise, that quantile of its size over the median.
const USUAL_PER_MEDIAN: f64 = 2.44;

/// Mends `values`, and clears `is_known` for the strays. Says whether anything changed.
pub fn mend(values: &mut [f64], is_known: &mut [bool]) -> bool {
    let moves = Moves::of(values, is_known);
    let mut has_changed = leave_out_strays(values, is_known, &moves);
    for _ in 0..MOST_CHANGES {
        let Some((at, size)) = clearest_change(values, &moves) else { break };
        values[..at].iter_mut().for_each(|value| *value += size);
        has_changed = true;
    }
    has_changed
}

/// From one point to the next.
struct Moves {
    drift: f64,
    /// How far from that a move may well be.
    usual: f64,
    /// Whether a move is mostly undone by the next, as in noise about a level and not in a random walk.
    come_back: bool,
}

impl Moves {
    fn of(values: &[f64], is_known: &[bool]) -> Self {
        let are_known = is_known.windows(2).map(|pair| pair[0] && pair[1]);
        let all = differences(values, 1);
        let mut moves: Vec<f64> =
            all.iter().zip(are_known).filter_map(|(&size, is_known)| is_known.then_some(size)).collect();
        if moves.len() < LEAST_MOVES {
            return Self { drift: 0.0, usual: f64::INFINITY, come_back: false };
        }
        let drift = median(&mut moves);
        let turns = all.windows(2).filter(|pair| (pair[0] - drift) * (pair[1] - drift) <= 0.0).count();
        // Noise turns at two points in three, and a random walk at every other.
        let come_back = turns as f64 > 0.58 * (all.len() - 1) as f64;
        moves.iter_mut().for_each(|size| *size = (*size - drift).abs());
        // One stray makes two far moves, which in a short series must not pass for usual.
        let level = USUAL_LEVEL.min(1.0 - 2.0 / (moves.len() - 1) as f64);
        let rounding = 1e-9 * values[values.len() - 1].abs();
        let doubt = 1.0 + FEW_MOVES / moves.len() as f64;
        Self { drift, usual: doubt * quantile(&mut moves, level) + rounding, come_back }
    }
}

/// A stray is one or two points far from those before, after which the series comes back. At the very end that is
/// not known yet. The series' earlier leaps then decide, and in a random walk it must be further still.
fn leave_out_strays(values: &mut [f64], is_known: &mut [bool], moves: &Moves) -> bool {
    let far = FAR_MOVE * moves.usual;
    let (mut strays, mut lasting) = (0, 0);
    let mut at = 1;
    while at < values.len() {
        let from_before = |later: usize| values[later] - values[at - 1] - moves.drift * (later + 1 - at) as f64;
        let leap = from_before(at);
        if leap.abs() <= far {
            at += 1;
            continue;
        }
        let end = values.len().min(at + LEAST_NEW_POINTS);
        let back = (at + 1..end).find(|&later| from_before(later) / leap < 0.5);
        let is_open =
            end < at + LEAST_NEW_POINTS && lasting <= strays && (moves.come_back || leap.abs() > FAR_MOVE * far);
        match back.or(is_open.then_some(end)) {
            Some(back) => {
                is_known[at..back].fill(false);
                strays += 1;
                at = back + 1;
            }
            None => {
                lasting += 1;
                at += 1;
            }
        }
    }
    if strays > 0 {
        interpolate(values, is_known);
        let last_known = is_known.iter().rposition(|&is_known| is_known).unwrap_or(0);
        for (beyond, value) in values[last_known..].iter_mut().enumerate() {
            *value += moves.drift * beyond as f64;
        }
    }
    strays > 0
}

/// Where the new level starts, and how far it is from the old.
fn clearest_change(values: &[f64], moves: &Moves) -> Option<(usize, f64)> {
    let len = values.len();
    let span = SPAN.min(len.saturating_sub(LEAST_NEW_POINTS) / 2);
    if span < LEAST_NEW_POINTS {
        return None;
    }
    let sums = running_sums(values);
    let step = |at: usize, after: usize| {
        (sums[at + after] - sums[at]) / after as f64 - (sums[at] - sums[at - span]) / span as f64
    };
    let mut steps: Vec<f64> = (span..=len - span).step_by(2).map(|at| step(at, span)).collect();
    // Unless most of them straddle the change, the steps know the drift better than single moves do.
    let is_long = len > 6 * span;
    let drift = if is_long { median(&mut steps) / span as f64 } else { moves.drift };
    steps.iter_mut().for_each(|step| *step = (*step - drift * span as f64).abs());
    let usual = if is_long { USUAL_PER_MEDIAN * median(&mut steps) } else { moves.usual };
    let change = |at: usize, after: usize| step(at, after) - drift * (span + after) as f64 / 2.0;

    let mut best = None;
    let mut to_beat = CLEAR_CHANGE;
    for at in span..=len - LEAST_NEW_POINTS {
        let after = span.min(len - at);
        let size = change(at, after);
        let few_points = 0.5 * (1.0 / after as f64 - 1.0 / span as f64).max(0.1);
        let clearness = size.abs() / (usual * usual + few_points * moves.usual * moves.usual).sqrt();
        if clearness.is_nan() || clearness <= to_beat {
            continue;
        }
        // Every point must lie nearer its own level than the other, which neither a bend nor a burst does.
        let middle = mean(&values[at - span..at]) + size / 2.0;
        let is_on_its_side = |near: usize| {
            let drifted = drift * (near as f64 - at as f64 + (span + 1) as f64 / 2.0);
            ((values[near] - drifted - middle) * size > 0.0) == (near >= at)
        };
        let is_sharp = (values[at] - values[at - 1] - drift) / size > 0.5;
        // A few points are believed only if no earlier burst looked the same.
        let is_new = || (span..at - after).all(|earlier| change(earlier, after) / size < 0.75);
        if is_sharp && (at - span..at + after).all(is_on_its_side) && (after == span || is_new()) {
            (best, to_beat) = (Some((at, size)), clearness);
        }
    }
    best
}
