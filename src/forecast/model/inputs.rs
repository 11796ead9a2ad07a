//! What the pooled forests see of a case. Nothing in it has a unit, so that series of any size can share trees.

use super::cases::{Case, LOCAL_COUNT, Record};
use super::setting::Setting;
use crate::features::calendar::{Season, wall};
use crate::features::members::MEMBER_COUNT;
use crate::features::series::statistics::{dot, last, mean, mean_move};
use crate::features::series::{Basis, History, Kind, Past};

/// The turns over which a phase's usual change is taken.
const TURNS: usize = 6;
/// A span is the shortest season, but no fewer points than this.
const LEAST_SPAN: usize = 4;

/// What the steps from one origin share.
pub struct Inputs<'a> {
    setting: &'a Setting,
    past: Past<'a>,
    history: &'a History,
    /// Amounts with no seasons: the last, the mean over a span, and then others from near and far.
    levels: [f64; 7],
    /// The inputs that are the same at every step.
    fixed: [f32; 6],
    /// The recent mean and deviation of each known column.
    spreads: Vec<(f32, f32)>,
}

/// How a forest is to bin an input.
#[derive(Clone, Copy, PartialEq)]
pub enum Input {
    Number,
    /// The day of the year, which needs fine bins to find a date.
    Date,
    Category,
}

/// Of each of a case's `count` inputs.
pub fn kinds(known: &[Kind], count: usize) -> Vec<Input> {
    let mut kinds = vec![Input::Number; count - 1 - 2 * known.len()];
    kinds.push(Input::Date);
    kinds.extend(
        known
            .iter()
            .flat_map(|kind| [if *kind == Kind::Number { Input::Number } else { Input::Category }, Input::Number]),
    );
    kinds
}

impl<'a> Inputs<'a> {
    pub fn new(setting: &'a Setting, past: Past<'a>, history: &'a History, record: &Record) -> Self {
        let adjusted = history.view(Basis::Adjusted).values;
        let span = setting.period().max(LEAST_SPAN);
        let back = |points: usize| last(adjusted, points)[0];
        let over = |spans: usize| mean(last(adjusted, spans * span));
        let recent = last(&history.amounts, 6 * span);
        let fixed = [
            record.size,
            record.bias,
            adjusted.len().min(9 * span) as f64,
            recent.iter().filter(|&&amount| amount <= 0.0).count() as f64 / recent.len() as f64,
            history.amounts.iter().rev().take_while(|&&amount| amount <= 0.0).count() as f64,
            mean_move(last(adjusted, span + 1)) / mean_move(last(adjusted, 12 * span)),
        ];
        let spread = |column: &Vec<f32>| {
            let seen = last(&column[..past.len().min(column.len())], 12 * span);
            let mut seen: Vec<f64> = seen.iter().filter(|cell| !cell.is_nan()).map(|&cell| cell.into()).collect();
            let centre = mean(&seen);
            seen.iter_mut().for_each(|cell| *cell -= centre);
            let deviation = (dot(&seen, &seen) / seen.len() as f64).sqrt().max(0.01 * centre.abs());
            (centre as f32, if deviation > 0.0 { deviation as f32 } else { 1.0 })
        };
        Self {
            setting,
            past,
            history,
            levels: [back(1), over(1), back(2), back(3), over(2), over(4), over(12)],
            fixed: fixed.map(|input| input as f32),
            spreads: past.known.iter().map(spread).collect(),
        }
    }

    /// In the order that [`kinds`] expects.
    pub fn of(&self, case: &Case) -> Vec<f32> {
        let mut inputs = Vec::with_capacity(64);
        inputs.extend_from_slice(&case.locals[..MEMBER_COUNT]);
        inputs.extend([case.locals[LOCAL_COUNT - 1], case.step as f32, case.zero, case.disagreement()]);
        inputs.extend(self.fixed);
        self.add_levels(case, &mut inputs);
        for &season in &self.setting.pool.seasons {
            self.add_turns(season, case, &mut inputs);
        }
        self.add_calendar(case.step, &mut inputs);
        self.add_known(case.step, &mut inputs);
        inputs
    }

    /// Where the levels would put the step, and what the seasons and the known columns add to that.
    fn add_levels(&self, case: &Case, inputs: &mut Vec<f32>) {
        let Self { history, levels, .. } = self;
        let in_units = |change: f64| (change / case.unit) as f32;
        let dressed = |level: f64| history.restore(Basis::Adjusted, case.step, level);
        inputs.extend(levels[1..].iter().map(|&level| in_units(dressed(level) - case.base)));
        inputs.extend([last(&history.amounts, 1)[0] - case.base, levels[0] - levels[1]].map(in_units));
        inputs.extend(history.lifts(case.step, levels[1]).map(in_units));
    }

    /// What the same phase did in earlier turns.
    fn add_turns(&self, season: Season, case: &Case, inputs: &mut Vec<f32>) {
        let (amounts, period) = (&self.history.amounts, self.setting.period());
        // The weekday matters more than the date, so a year back is 52 weeks back.
        let lag = season.whole_period().unwrap_or((season.period() / period as f64).round() as usize * period);
        let first = (case.step / lag + 1) * lag - case.step;
        let at = |back: usize| amounts.len().checked_sub(back).map_or(f64::NAN, |at| amounts[at]);
        let width = if lag > period { period.max(2) } else { 1 };
        let mean_before = |back: usize| {
            let end = amounts.len().checked_sub(back).filter(|&end| end >= width);
            end.map_or(f64::NAN, |end| mean(&amounts[end - width..end]))
        };
        // At the same origin some turns ago, at this one, and about the step that followed then.
        let [then, now, after] = [first + case.step, 0, first.saturating_sub(width / 2 + 1)].map(mean_before);
        let changes = (0..TURNS).map(|turn| (at(first + turn * lag) - at(first + (turn + 1) * lag)).abs());
        let (sum, count) = changes
            .filter(|change| !change.is_nan())
            .fold((0.0, 0.0), |(sum, count), change| (sum + change, count + 1.0));
        let amounts = [at(first), at(first + lag), at(first) + now - then].map(|amount| amount - case.base);
        inputs.extend(
            amounts
                .into_iter()
                .chain([after - then, now - then, sum / count])
                .map(|change| (change / case.unit) as f32),
        );
    }

    /// The parts that can tell one period from another. The rest are 0.
    fn add_calendar(&self, step: usize, inputs: &mut Vec<f32>) {
        let Setting { frequency, has_years, .. } = *self.setting;
        let time = frequency.start(self.past.end() + step as i64);
        let date = wall::date_of(time);
        let [within_day, within_week] = [wall::DAY, wall::WEEK].map(|span| frequency.millis() < span as f64);
        inputs.extend(within_day.then(|| (time.rem_euclid(wall::DAY) / wall::MINUTE) as f32));
        inputs.extend(within_week.then(|| wall::weekday(time) as f32));
        inputs.extend((within_week && !within_day).then(|| f32::from(date.day())));
        inputs.push(if has_years || !within_day { wall::day_of_year(date) as f32 } else { 0.0 });
    }

    /// Each column at the step, and its change over a turn.
    fn add_known(&self, step: usize, inputs: &mut Vec<f32>) {
        let (target, period) = (self.past.len() + step, self.setting.period());
        for ((column, kind), &(centre, deviation)) in
            self.past.known.iter().zip(&self.setting.pool.known).zip(&self.spreads)
        {
            let cell = |at: Option<usize>| at.and_then(|at| column.get(at)).copied().unwrap_or(f32::NAN);
            let (now, then) = (cell(Some(target)), cell(target.checked_sub((step / period + 1) * period)));
            inputs.extend(match kind {
                Kind::Number => [(now - centre) / deviation, (now - then) / deviation],
                Kind::Category(_) => [now, f32::from(now != then)],
            });
        }
    }
}
