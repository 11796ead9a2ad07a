//! The series of a table on one grid of periods.

use std::cmp::Ordering;

use super::observations::{Key, Observations, Track};
use crate::error::Error;
use crate::features::calendar::wall::{DAY, LAST_TIME, WEEK, civil};
use crate::features::calendar::{Clock, Frequency, Moment, Numbering, Placement, Slot, detect, is_on_grid, zone_named};
use crate::features::series::{Kind, Series};
use crate::forecast::options::{ForecastOptions, Repeats};
use crate::parallel;
use crate::rows::quoted;
use crate::spelling::option;
use crate::warnings::Warnings;

/// The frequency is found from the last times of some series. More would not change it.
const TELLING_SERIES: usize = 300;
const TELLING_TIMES: usize = 1000;
/// A series keeps this many periods at most, and no more than so many for each point, so that one stray time
/// cannot fill the memory with gaps.
const MOST_PERIODS: Slot = 100_000;
const PERIODS_PER_POINT: Slot = 20;
const SPARE_PERIODS: Slot = 400;
/// A gap is worth a warning if it has more periods than this, and than its series has points.
const LONG_GAP: Slot = 60;

/// One series of a panel.
pub struct Line {
    /// A total's is empty where it sums over a key.
    pub key: Vec<String>,
    pub series: Series,
    pub placement: Placement,
    /// The lines that a total sums.
    pub parts: Vec<usize>,
}

pub struct Panel {
    pub keys: Vec<Key>,
    pub time: String,
    pub label: String,
    pub frequency: Frequency,
    pub clock: Clock,
    /// The zone's name, if there is one.
    pub zone: Option<String>,
    /// Whether every time is a day with no time or offset.
    pub has_dates: bool,
    /// A series that has been silent for more periods has ended, and is not just late.
    pub patience: usize,
    /// By their keys. Totals come last.
    pub lines: Vec<Line>,
    /// The columns that are known in advance.
    pub known: Vec<(String, Kind)>,
}

/// What was odd about one series' rows.
#[derive(Default)]
struct Oddities {
    repeats: usize,
    /// The periods on either side of a long gap.
    gap: Option<[Slot; 2]>,
    /// Whether the last period has far fewer rows than the others.
    ends_early: bool,
}

fn unusable(cause: String) -> Error {
    Error::Unlearnable(cause)
}

impl Panel {
    /// With only the labels. Each line's rows come beside it.
    pub fn of_labels<'a>(
        past: &'a Observations,
        options: &ForecastOptions,
        warnings: &Warnings,
    ) -> Result<(Self, Vec<&'a Track>), Error> {
        if past.tracks.is_empty() {
            return Err(unusable("there are no rows to forecast from".into()));
        }
        let zone = options.time_zone.clone().or(past.zone.clone());
        let clock = Clock::new(&past.stamps, zone.as_deref().map(zone_named).transpose().map_err(unusable)?)
            .map_err(unusable)?;
        let moments: Vec<Moment> = past.stamps.iter().map(|&stamp| clock.read(stamp)).collect();
        let (mut tracks, unlabelled): (Vec<&Track>, Vec<_>) =
            past.tracks.iter().partition(|track| track.labels.iter().any(|label| !label.is_nan()));
        if tracks.is_empty() {
            return Err(unusable(format!("no row has a label; name its column with {}", option("label_column"))));
        }
        tracks.sort_by(|a, b| key_order(&a.key, &b.key));
        let (frequency, is_regular) = find_frequency(&tracks, &moments, &clock, options, warnings)?;
        let mut panel = Self {
            keys: past.keys.clone(),
            time: if let [name] = &past.time[..] { name.clone() } else { "time".into() },
            label: past.label.clone(),
            frequency,
            has_dates: !frequency.is_within_day() && past.stamps.iter().all(|stamp| stamp.is_date()),
            zone: zone.filter(|_| clock.zone.is_some()),
            clock,
            patience: options.step_count().max(if frequency.millis() < WEEK as f64 { 7 } else { 1 }),
            lines: Vec::new(),
            known: Vec::new(),
        };
        if let Some(first) = unlabelled.first() {
            let message = format_args!(
                "{} series have no label at all, and get no forecast, such as {}",
                unlabelled.len(),
                panel.name(&first.key)
            );
            warnings.add("no label", "", message);
        }

        let lay = |tracks: &[&Track]| {
            Vec::from_iter(tracks.iter().map(|track| panel.lay(track, &moments, is_regular, options.repeats)))
        };
        let (lines, oddities): (Vec<Line>, Vec<Oddities>) =
            parallel::map(tracks.chunks(256), lay).into_iter().flatten().unzip();
        panel.lines = lines;
        panel.warn_of(&oddities, past, options, warnings);
        if frequency.start(panel.end() + 2 * options.step_count() as Slot) > LAST_TIME {
            return Err(Error::InvalidOptions(format!("so many {} lead beyond the year 9000", option("steps"))));
        }
        Ok((panel, tracks))
    }

    /// One series' labels in their periods.
    fn lay(&self, track: &Track, moments: &[Moment], is_regular: bool, repeats: Option<Repeats>) -> (Line, Oddities) {
        let times = labelled_times(track, moments);
        let placement = if is_regular {
            Placement::of(self.frequency, &times)
        } else {
            Placement::at_starts(self.frequency, times[times.len() - 1])
        };
        let rows = track.stamps.iter().zip(&track.labels).filter(|(_, label)| !label.is_nan());
        let mut rows: Vec<(Slot, Moment, f64)> =
            rows.map(|(&at, &label)| (placement.slot(moments[at as usize]), moments[at as usize], label)).collect();
        // It is stable, so the last to arrive stays last.
        rows.sort_by_key(|&(slot, ..)| slot);
        let periods: Vec<_> = rows.chunk_by(|a, b| a.0 == b.0).collect();
        let mut oddities = Oddities::default();
        let gaps = periods.windows(2).map(|pair| [pair[0][0].0, pair[1][0].0]);
        oddities.gap = gaps.rev().find(|[before, after]| after - before > LONG_GAP.max(periods.len() as Slot));
        let last = periods[periods.len() - 1];
        let fewest = periods.iter().rev().skip(1).take(8).map(|rows| rows.len()).min();
        oddities.ends_early =
            repeats == Some(Repeats::Sum) && fewest.is_some_and(|fewest| 4 * last.len() <= 3 * fewest);

        let oldest = last[0].0 - MOST_PERIODS.min(SPARE_PERIODS + PERIODS_PER_POINT * periods.len() as Slot);
        let periods = &periods[periods.partition_point(|rows| rows[0].0 <= oldest)..];
        let start = periods[0][0].0;
        let mut values = vec![f64::NAN; (last[0].0 - start) as usize + 1];
        for rows in periods {
            // When the clocks go back an hour comes twice. Its second time stands for it, and is no repeat.
            let is_twice =
                |time: Moment| rows.len() > 1 && self.frequency.is_within_day() && self.clock.shows_twice(time.wall);
            let latest = rows.iter().map(|(_, time, _)| time.offset).min().filter(|_| self.frequency.millis() <= 3.6e6);
            let counted = rows.iter().filter(|(_, time, _)| latest.is_none_or(|offset| time.offset == offset));
            let (sum, count, last) =
                counted.fold((0.0, 0, 0.0), |(sum, count, _), &(.., label)| (sum + label, count + 1, label));
            oddities.repeats += if is_twice(rows[0].1) { 0 } else { count - 1 };
            values[(rows[0].0 - start) as usize] = match repeats {
                Some(Repeats::Sum) => sum,
                Some(Repeats::Mean) => sum / count as f64,
                Some(Repeats::Last) | None => last,
            };
        }
        let series = Series { start, values, known: Vec::new() };
        (Line { key: track.key.clone(), series, placement, parts: Vec::new() }, oddities)
    }

    fn warn_of(&self, oddities: &[Oddities], past: &Observations, options: &ForecastOptions, warnings: &Warnings) {
        let repeats: usize = oddities.iter().map(|odd| odd.repeats).sum();
        if repeats > 0 && options.repeats.is_none() {
            let others: Vec<_> = past.columns.iter().take(5).map(|column| quoted(&column.name)).collect();
            let keys = format!(
                ". If columns such as {} tell series apart, name them in {}",
                others.join(", "),
                option("key_columns")
            );
            let message = format_args!(
                "{repeats} rows repeat a period of their series, and only the last to arrive counts; \
                 {} can be sum, mean or last{}",
                option("repeats"),
                if others.is_empty() { "" } else { &keys }
            );
            warnings.add("repeats", "", message);
        }
        let odd_lines = || self.lines.iter().zip(oddities);
        let mut gaps = odd_lines().filter_map(|(line, odd)| Some((line, odd.gap?)));
        if let Some((line, gap)) = gaps.next() {
            let [from, to] = gap.map(|slot| self.time_text(line.placement.time(slot, &self.clock)));
            let (name, count) = (self.name(&line.key), 1 + gaps.count());
            let message = format_args!(
                "{name} has no point between {from} and {to}; check that both times are right ({count} series have \
                 such a gap)"
            );
            warnings.add("long gap", "", message);
        }
        if 2 * oddities.iter().filter(|odd| odd.ends_early).count() > oddities.len() {
            let message = "the last period has far fewer rows than those before, so its sum may be too low; \
                leave its rows out until it is over";
            warnings.add("last period", "", message);
        }
    }

    /// The period after the last point of any series.
    pub fn end(&self) -> Slot {
        self.lines.iter().map(|line| line.series.past().end()).max().unwrap_or(0)
    }

    /// A series for a message, with its keys quoted.
    pub fn name(&self, key: &[String]) -> String {
        if key.is_empty() { "the series".into() } else { quoted(key.join(", ")) }
    }

    /// In ISO 8601, or as the number that the table has for it.
    pub fn time_text(&self, time: Moment) -> String {
        if let Some(number) = self.clock.numbering.and_then(|numbering| numbering.number(time.wall)) {
            return number.to_string();
        }
        match time.offset.map(|offset| offset / 60_000) {
            _ if self.has_dates => civil(time.wall).date().to_string(),
            None => civil(time.wall).to_string(),
            Some(0) => format!("{}Z", civil(time.wall)),
            Some(ahead) => format!(
                "{}{}{:02}:{:02}",
                civil(time.wall),
                if ahead < 0 { '-' } else { '+' },
                ahead.abs() / 60,
                ahead.abs() % 60
            ),
        }
    }
}

/// Numbers by their size, and before texts.
pub(super) fn key_order(a: &[String], b: &[String]) -> Ordering {
    let rank = |text: &'_ String| text.parse::<i128>().map_or((true, 0), |number| (false, number));
    a.iter().map(|text| (rank(text), text)).cmp(b.iter().map(|text| (rank(text), text)))
}

/// Rising and distinct.
fn labelled_times(track: &Track, moments: &[Moment]) -> Vec<Moment> {
    let rows = track.stamps.iter().zip(&track.labels).filter(|(_, label)| !label.is_nan());
    let mut times: Vec<Moment> = rows.map(|(&at, _)| moments[at as usize]).collect();
    times.sort_by_key(|time| (time.instant(), time.wall));
    times.dedup();
    times
}

/// The frequency, and whether each series has its points at one place in its periods.
fn find_frequency(
    tracks: &[&Track],
    moments: &[Moment],
    clock: &Clock,
    options: &ForecastOptions,
    warnings: &Warnings,
) -> Result<(Frequency, bool), Error> {
    let long: Vec<_> = tracks.iter().filter(|track| track.stamps.len() > 1).collect();
    let recent = |track: &&&Track| {
        let mut times = labelled_times(track, moments);
        times.split_off(times.len().saturating_sub(TELLING_TIMES))
    };
    let times: Vec<Vec<Moment>> = long.iter().step_by(long.len().div_ceil(TELLING_SERIES).max(1)).map(recent).collect();
    let has_steps = times.iter().any(|times| times.len() > 1);
    let name = option("frequency");
    match (options.frequency.as_deref().and_then(|text| text.parse().ok()), clock.numbering) {
        (Some(_), Some(Numbering::Counts)) => {
            Err(unusable(format!("the times are plain counts, which have no calendar; leave {name} out")))
        }
        (Some(given), _) => Ok((given, !has_steps || is_on_grid(given, &times))),
        (None, numbering) if !has_steps => {
            let guess = match numbering {
                Some(Numbering::Counts) => Frequency::Span(1),
                Some(Numbering::Years) => Frequency::Months(12),
                Some(_) => Frequency::Months(1),
                None => Frequency::Span(DAY),
            };
            let message = format!("no series has two times, so the frequency is guessed as {guess}; or pass {name}");
            warnings.add("frequency", "", message);
            Ok((guess, true))
        }
        (None, _) => detect(&times).map(|found| (found, true)).ok_or_else(|| {
            let (given, sum) = (name.set_to("1d"), option("repeats").set_to("sum"));
            unusable(format!(
                "the times lie on no regular grid; say what a period is, and what to make of the rows in one, \
                 as with {given} and {sum}"
            ))
        }),
    }
}
