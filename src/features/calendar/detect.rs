//! The frequency of series, from their times.

use super::clock::Moment;
use super::frequency::{Frequency, WORKING_DAYS};
use super::placement::Placement;
use super::wall::{DAY, HOUR, MINUTE, SECOND, WEEK, date_of, weekday};
use crate::rows::Millis;

/// A frequency is taken at once if this share of the times is on its grid, and at all only with the second.
const GOOD_FIT: f64 = 0.97;
const LEAST_FIT: f64 = 0.9;
const MEAN_MONTH: f64 = 30.436875 * DAY as f64;

/// Each series' times are rising and distinct. `None` if they lie on no grid, or no series has two.
pub fn detect(series: &[Vec<Moment>]) -> Option<Frequency> {
    let pairs = || series.iter().flat_map(|times| times.windows(2));
    let mut steps: Vec<Millis> = pairs().map(|pair| pair[1].wall - pair[0].wall).filter(|&step| step > 0).collect();
    steps.sort_unstable();
    // Gaps only lengthen a step, so where the usual one leaves times off its grid, a short one is tried.
    let usual = [2, 10, 100].map(|part| steps.get(steps.len().saturating_sub(1) / part).copied());
    let mut candidates = Vec::new();
    for step in usual.into_iter().flatten() {
        let alike = &steps[steps.partition_point(|&other| other < step - step / 4)
            ..steps.partition_point(|&other| other <= step + step / 4)];
        let step = alike[alike.len() / 2];
        let is_exact = 2 * alike.iter().filter(|&&other| other == step).count() > alike.len();
        let months = (step as f64 / MEAN_MONTH).round();
        let is_monthly = months >= 1.0 && (step as f64 - months * MEAN_MONTH).abs() < 4.5 * DAY as f64;
        // Four weeks are no month, though July and August have the same length.
        let keeps_its_day = |pair: &[Moment]| {
            date_of(pair[0].wall).day() == date_of(pair[1].wall).day()
                || pair.iter().all(|time| date_of(time.wall + DAY).day() == 1)
        };
        let is_a_span = alike.len() > if step % WEEK == 0 { 1 } else { 2 }
            && alike[0] == alike[alike.len() - 1]
            && !pairs().all(keeps_its_day);
        candidates.extend((is_monthly && !is_a_span).then_some(Frequency::Months(months as i64)));
        candidates.push(Frequency::Span(if is_exact { step } else { rounded(step) }));
    }
    if !steps.is_empty() && steps[steps.len() / 2] < WEEK && steps.iter().all(|step| step % DAY == 0) {
        candidates.push(Frequency::Span(DAY));
    }
    let fits: Vec<f64> = candidates.iter().map(|&frequency| fit(frequency, series)).collect();
    let found = [GOOD_FIT, LEAST_FIT].into_iter().find_map(|least| fits.iter().position(|&fit| fit >= least))?;
    Some(if candidates[found] == Frequency::Span(DAY) { weekdays(series) } else { candidates[found] })
}

/// Whether the series have one point a period at most, each at its series' own place in the period.
pub fn is_on_grid(frequency: Frequency, series: &[Vec<Moment>]) -> bool {
    fit(frequency, series) >= LEAST_FIT
}

/// The round span that a step with some jitter stands for.
fn rounded(step: Millis) -> Millis {
    let nearest = [DAY, HOUR, 5 * MINUTE, MINUTE, 5 * SECOND, SECOND].map(|unit| (step + unit / 2) / unit * unit);
    nearest.into_iter().find(|near| (near - step).abs() <= step / 20).unwrap_or(step)
}

/// The share of the steps that lead to a later point of the grid.
fn fit(frequency: Frequency, series: &[Vec<Moment>]) -> f64 {
    let (mut fitting, mut all) = (0, 0);
    for times in series {
        let placement = Placement::of(frequency, times);
        let moves_on =
            |pair: &[Moment]| pair[0].offset != pair[1].offset || placement.slot(pair[0]) < placement.slot(pair[1]);
        fitting +=
            times.windows(2).filter(|pair| pair.iter().all(|&time| placement.fits(time)) && moves_on(pair)).count();
        all += times.len().saturating_sub(1);
    }
    fitting as f64 / all as f64
}

/// Days, or only those of the week that daily series have, if they have passed over the others often enough.
fn weekdays(series: &[Vec<Moment>]) -> Frequency {
    let mut counts = [0; 7];
    for time in series.iter().flatten() {
        counts[weekday(time.wall) as usize] += 1;
    }
    let days = (0..7).filter(|&day| counts[day] > 0).fold(0, |days, day| days | 1 << day);
    let weeks = series.iter().filter_map(|times| Some((times.last()?.wall - times.first()?.wall) / WEEK)).max();
    let least = if days == WORKING_DAYS { 1 } else { 4 };
    let is_regular = weeks >= Some(least) && counts.iter().all(|&count| count == 0 || count >= least);
    if days.count_ones() < 7 && is_regular { Frequency::Weekdays(days) } else { Frequency::Span(DAY) }
}
