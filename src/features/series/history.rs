//! A series' recent past in the forms that members want, and the way back from each to amounts.

use super::decomposition::Decomposition;
use super::points::Past;
use super::pool::{Pool, Shapes};
use super::statistics::{interpolate, last, mean};
use crate::features::calendar::Season;

/// The points that are read: this many at least, or so many turns of the longest season, up to the most.
const LEAST_WINDOW: usize = 400;
const WINDOW_TURNS: f64 = 6.0;
const MOST_WINDOW: usize = 6400;
/// Before their logarithm is taken, amounts are raised until the least is this share of their mean. One near 0
/// would lie far from all the others.
const LEAST_SHARE: f64 = 0.1;
/// The move of a season that rests on few turns is wrong by about this share of itself.
const SEASON_ERROR: f64 = 0.1;

/// The scale on which seasons and effects add up.
#[derive(Clone, Copy, Debug)]
enum Transform {
    None,
    /// `ln(amount + this)`, on which they are shares of the level.
    Log(f64),
}

impl Transform {
    /// A sparse series needs its mean, which a logarithm would not keep.
    fn for_amounts(amounts: &[f64], is_sparse: bool) -> Self {
        let least = amounts.iter().copied().fold(f64::INFINITY, f64::min);
        let typical = mean(amounts);
        if is_sparse || least < 0.0 || typical < 1e-200 {
            Self::None
        } else {
            Self::Log((LEAST_SHARE * typical - least).max(0.0))
        }
    }

    fn apply(self, amount: f64) -> f64 {
        if let Self::Log(added) = self { (amount + added).ln() } else { amount }
    }

    fn undo(self, value: f64) -> f64 {
        // No label is near the bound, and the squares of amounts stay finite within it.
        if let Self::Log(added) = self { value.min(200.0).exp() - added } else { value }
    }
}

/// The form in which a member wants the past.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Basis {
    /// Amounts with no seasons.
    Adjusted,
    /// Their logarithms, if they have any.
    LogAdjusted,
    /// Amounts that keep the seasons of a whole number of points.
    Seasonal,
    LogSeasonal,
}

/// The past in one [`Basis`]. It has a point, and no gaps.
#[derive(Clone, Copy)]
pub struct View<'a> {
    pub values: &'a [f64],
    /// False where a value was filled in, or says nothing of the noise.
    pub is_known: &'a [bool],
    /// The whole periods of the series' seasons, rising, whether or not they have been taken out.
    pub periods: &'a [usize],
    pub has_seasons: bool,
    /// The steps that matter, which may be fewer than those that are asked for.
    pub horizon: usize,
}

/// A run of zeros at the end of a series, which nothing explains.
#[derive(Clone, Copy)]
pub struct Stop {
    pub zeros: usize,
    /// The mean of the points just before.
    pub level: f64,
}

pub struct History {
    transform: Transform,
    is_known: Vec<bool>,
    periods: Vec<usize>,
    horizon: usize,
    /// For each [`Basis`].
    bases: [Vec<f64>; 4],
    /// The mended past with nothing taken out.
    pub amounts: Vec<f64>,
    /// For each step ahead, what the whole seasons add, the other seasons, and the known columns.
    parts: Vec<[f64; 3]>,
    /// What the other seasons added to the last point.
    last_other: f64,
    /// What [`Basis::Adjusted`] and [`Basis::Seasonal`] lack at each step: as a term, and as the factor of a logarithm.
    lacking: Vec<[(f64, f64); 2]>,
    /// If the series has stopped, in which case the rest is only of its zeros since.
    pub stop: Option<Stop>,
    /// What other series may borrow.
    pub(super) shapes: Shapes,
}

impl History {
    /// How many points are read.
    pub fn window<'a>(seasons: impl IntoIterator<Item = &'a Season>) -> usize {
        let longest = seasons.into_iter().map(|season| season.period()).fold(0.0, f64::max);
        ((WINDOW_TURNS * longest) as usize).clamp(LEAST_WINDOW, MOST_WINDOW)
    }

    /// `own_cycle` is a season of this series alone.
    pub fn new(past: Past<'_>, pool: &Pool, own_cycle: Option<Season>, steps: usize) -> Self {
        let recent = last(past.values, Self::window(pool.seasons.iter().chain(&own_cycle)));
        let recent = without_idle_start(recent);
        let stop = stop(past, recent).filter(|_| !pool.is_sparse);
        let mut amounts = stop.map_or(recent, |stop| last(recent, stop.zeros)).to_vec();
        let is_known: Vec<bool> = amounts.iter().map(|amount| !amount.is_nan()).collect();
        interpolate(&mut amounts, &is_known);
        let transform = Transform::for_amounts(&amounts, pool.is_sparse);
        let typical = mean(&amounts).abs();
        let unit = if let Transform::Log(added) = transform { typical / (typical + added) } else { typical };
        let values = amounts.iter().map(|&amount| transform.apply(amount)).collect();
        let Decomposition { level, is_known, parts, periods, shapes } =
            Decomposition::new((values, is_known), unit, past, pool, own_cycle, steps);

        // A zero that is no matter of chance, as at night, has no error, and would hide those of the other points.
        let is_certain = |amount: f64| amount == 0.0 && matches!(transform, Transform::Log(_));
        let is_known =
            is_known.iter().zip(&amounts).map(|(&is_known, &amount)| is_known && !is_certain(amount)).collect();
        let (past_parts, parts) = parts.split_at(level.len());
        let undone = |values: &[f64]| Vec::from_iter(values.iter().map(|&value| transform.undo(value)));
        let seasonal: Vec<f64> = level.iter().zip(past_parts).map(|(level, parts)| level + parts[0]).collect();
        let seasonal_amounts = undone(&seasonal);
        let whole = |((value, &amount), parts): ((&f64, &f64), &[f64; 3])| match parts[1] + parts[2] {
            0.0 => amount,
            others => transform.undo(value + others),
        };
        let lacking =
            |parts: &[f64; 3]| [parts.iter().sum(), parts[1] + parts[2]].map(|sum: f64| (sum, sum.min(20.0).exp()));
        Self {
            transform,
            is_known,
            periods,
            horizon: pool.horizon,
            stop,
            amounts: seasonal.iter().zip(&seasonal_amounts).zip(past_parts).map(whole).collect(),
            bases: [undone(&level), level, seasonal_amounts, seasonal],
            lacking: parts.iter().map(lacking).collect(),
            parts: parts.to_vec(),
            last_other: past_parts[past_parts.len() - 1][1],
            shapes,
        }
    }

    pub fn view(&self, basis: Basis) -> View<'_> {
        let has_seasons = matches!(basis, Basis::Seasonal | Basis::LogSeasonal);
        View {
            values: &self.bases[basis as usize],
            is_known: &self.is_known,
            periods: &self.periods,
            has_seasons,
            horizon: self.horizon,
        }
    }

    /// The amount that a forecast in `basis` stands for, `step` periods after the first.
    #[inline]
    pub fn restore(&self, basis: Basis, step: usize, value: f64) -> f64 {
        let (lacking, factor) = self.lacking[step][usize::from(matches!(basis, Basis::Seasonal | Basis::LogSeasonal))];
        match (basis, self.transform) {
            (Basis::Adjusted | Basis::Seasonal, Transform::Log(added)) => (value + added) * factor - added,
            _ => self.transform.undo(value + lacking),
        }
    }

    /// By how much the seasons and the known columns multiply a step's amount, and so its errors too.
    pub fn swing(&self, step: usize) -> f64 {
        if let Transform::Log(_) = self.transform { self.lacking[step][0].1.max(1e-3) } else { 1.0 }
    }

    /// The deviation that a step's `amount` gets from the seasons that rest on few turns, as the year does.
    pub fn doubt(&self, step: usize, amount: f64) -> f64 {
        let share = SEASON_ERROR * (self.parts[step][1] - self.last_other).abs();
        if let Transform::Log(added) = self.transform { share * (amount + added) } else { share }
    }

    /// About what the whole seasons, the other seasons and the known columns each add to this `level` at a step.
    pub fn lifts(&self, step: usize, level: f64) -> [f64; 3] {
        self.parts[step]
            .map(|part| if let Transform::Log(added) = self.transform { part * (level + added) } else { part })
    }
}

/// Whether a run of zeros is far longer than any among the `others`, and so means that the series was not running.
fn is_idle(run: usize, others: &[f64]) -> bool {
    let longest = others.split(|&value| value != 0.0).map(<[f64]>::len).max().unwrap_or(0);
    others.len() > longest + 1 && run >= 3 * (longest + 1)
}

/// From the first point on, or from the first sale.
fn without_idle_start(values: &[f64]) -> &[f64] {
    let values = &values[values.iter().take_while(|value| value.is_nan()).count()..];
    let run = values.iter().take_while(|&&value| value == 0.0 || value.is_nan()).count();
    if is_idle(run, &values[run..]) { &values[run..] } else { values }
}

/// Of a series with these `recent` points. A known column that changed just as the zeros began explains them.
fn stop(past: Past<'_>, recent: &[f64]) -> Option<Stop> {
    let zeros = recent.iter().rev().take_while(|&&value| value == 0.0).count();
    let before = &recent[..recent.len() - zeros];
    if !is_idle(zeros, before) || !past.is_never_negative() {
        return None;
    }
    let explains = |column: &Vec<f32>| match column.get(past.len() - zeros - 1..past.len()) {
        Some([before, first, rest @ ..]) => before != first && rest.iter().all(|cell| cell == first),
        _ => false,
    };
    let level = mean(&Vec::from_iter(last(before, 8).iter().copied().filter(|value| !value.is_nan())));
    (!past.known.iter().any(explains)).then_some(Stop { zeros, level })
}
