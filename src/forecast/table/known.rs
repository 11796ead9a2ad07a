//! The columns that are known in advance, on each series' grid: the table's own, the plan's, and the holidays.

use std::collections::BTreeMap;
use std::ops::Range;

use foldhash::{HashMap, HashSet};

use super::observations::{Observations, Track};
use super::panel::{Line, Panel};
use crate::error::Error;
use crate::features::calendar::wall::{DAY, date_of};
use crate::features::calendar::{Holiday, Marks, Moment, Slot};
use crate::features::series::Kind;
use crate::forecast::options::{ForecastOptions, Repeats};
use crate::parallel;
use crate::rows::quoted;
use crate::spelling::option;
use crate::warnings::Warnings;

/// Each costs a term in every series' regression, whose time grows with their square.
const MOST_COLUMNS: usize = 100;
/// A column's rarer texts share the last of this many codes.
const MOST_CODES: usize = 32;

/// A column in one table, and the code that each of its texts has in the panel.
struct Source {
    column: usize,
    codes: Vec<f32>,
}

/// A column that may be known in advance.
struct Candidate {
    name: String,
    kind: Kind,
    /// In the past, and in the plan.
    sources: [Option<Source>; 2],
    /// What an empty cell is, where the past shows it to mean something: no event, say.
    blank: f32,
    /// A text that only rows with no label have.
    new_text: Option<String>,
}

impl Candidate {
    fn new(name: &str, tables: [&Observations; 2], warnings: &Warnings) -> Result<Self, Error> {
        let columns = tables.map(|table| table.column(name));
        let texts = |table: usize| columns[table].map_or(&[][..], |column| &tables[table].columns[column].texts);
        let cells = |table: usize| {
            let of_track = move |track: &'_ Track| {
                let rows = (0..track.stamps.len()).filter(|&row| table == 1 || !track.labels[row].is_nan());
                Vec::from_iter(rows.filter_map(|row| Some(track.cell(columns[table]?, row))))
            };
            tables[table].tracks.iter().flat_map(of_track)
        };
        // The plan can be the only table that has the column, for the past too.
        let main = usize::from(columns[0].is_none());
        if main == 0 && texts(0).is_empty() && !texts(1).is_empty() && cells(0).any(|cell| !cell.is_nan()) {
            let (name, text) = (quoted(name), quoted(&texts(1)[0]));
            return Err(Error::UnreadableRows(format!("{name} holds numbers in the past, and {text} in the future")));
        }
        let mut counts = BTreeMap::<&str, usize>::new();
        let (mut blanks, mut all, mut first, mut varies, mut has_zero) = (0, 0, None, false, false);
        for cell in cells(main) {
            all += 1;
            blanks += usize::from(cell.is_nan());
            if !cell.is_nan() {
                has_zero |= cell == 0.0;
                varies |= *first.get_or_insert(cell) != cell;
                texts(main).get(cell as usize).into_iter().for_each(|text| *counts.entry(text).or_default() += 1);
            }
        }
        let has_blanks = 10 * blanks > all;
        let sources = |codes: &dyn Fn(usize) -> Vec<f32>| {
            [0, 1].map(|table| Some(Source { column: columns[table]?, codes: codes(table) }))
        };
        if texts(0).is_empty() && texts(1).is_empty() {
            let means_none = first.is_some() && !has_zero && if varies { 2 * blanks > all } else { has_blanks };
            if means_none && varies {
                let message =
                    format_args!("{} is mostly empty and never 0, so an empty cell is read as 0", quoted(name));
                warnings.add("empty as zero", name, message);
            }
            let blank = if means_none { 0.0 } else { f32::NAN };
            return Ok(Self {
                name: name.into(),
                kind: Kind::Number,
                sources: sources(&|_| Vec::new()),
                blank,
                new_text: None,
            });
        }
        let new_text =
            texts(0).iter().chain(texts(1)).filter(|text| !counts.contains_key(text.as_str())).min().cloned();
        counts.extend(has_blanks.then_some(("", blanks)));
        let mut commonest = Vec::from_iter(counts);
        commonest.sort_by_key(|&(_, count)| std::cmp::Reverse(count));
        commonest.truncate(MOST_CODES - 1);
        let code =
            |text: &str| commonest.iter().position(|(other, _)| *other == text).unwrap_or(commonest.len()) as f32;
        let codes = |table: usize| texts(table).iter().map(|text| code(text)).collect();
        let blank = if has_blanks { code("") } else { f32::NAN };
        Ok(Self {
            name: name.into(),
            kind: Kind::Category(commonest.len() + 1),
            sources: sources(&codes),
            blank,
            new_text,
        })
    }

    /// Its values over `slots`. `tracks` are the series' rows in each table, with their periods.
    fn lay(&self, tracks: &[Option<(&Track, Vec<Slot>)>; 2], slots: Range<Slot>, averages: bool) -> Vec<f32> {
        let mut values = vec![f32::NAN; (slots.end - slots.start) as usize];
        for (source, rows) in self.sources.iter().zip(tracks) {
            let (Some(source), Some((track, periods))) = (source, rows) else { continue };
            let mut counts = vec![0.0; values.len()];
            for (row, slot) in periods.iter().enumerate().filter(|(_, slot)| slots.contains(slot)) {
                let cell = track.cell(source.column, row);
                let value =
                    if cell.is_nan() { self.blank } else { source.codes.get(cell as usize).copied().unwrap_or(cell) };
                let at = (slot - slots.start) as usize;
                if !value.is_nan() {
                    counts[at] += 1.0;
                    let is_averaged = averages && self.kind == Kind::Number && counts[at] > 1.0;
                    values[at] = if is_averaged { values[at] + (value - values[at]) / counts[at] } else { value };
                }
            }
        }
        values
    }
}

/// From a series' start to as far as it may be forecast. A total needs its late parts to catch up.
fn slots(line: &Line, panel: &Panel, options: &ForecastOptions) -> Range<Slot> {
    let steps = options.step_count() + if options.totals.is_empty() { 0 } else { panel.patience };
    let clock_change =
        if panel.clock.zone.is_some() { (2.0 * 3.6e6 / panel.frequency.millis()).min(steps as f64) } else { 0.0 };
    line.series.start..line.series.past().end() + steps as Slot + clock_change as Slot
}

/// What a panel is made for.
#[derive(Clone, Copy)]
pub struct Asked<'a> {
    pub options: &'a ForecastOptions,
    pub is_backtest: bool,
    pub warnings: &'a Warnings,
}

/// `tracks` are the rows of the panel's lines.
pub fn add_known(
    panel: &mut Panel,
    (past, tracks): (&Observations, &[&Track]),
    future: &Observations,
    asked: Asked<'_>,
) -> Result<(), Error> {
    let Asked { options, warnings, .. } = asked;
    let only_planned = future.columns.iter().filter(|column| past.column(&column.name).is_none());
    let is_named = |name: &str| options.table.features.iter().any(|named| named.eq_ignore_ascii_case(name));
    let mut names: Vec<&str> = past.columns.iter().chain(only_planned).map(|column| column.name.as_str()).collect();
    names.retain(|name| (options.table.features.is_empty() || is_named(name)) && !options.table.ignores(name));
    names.sort_unstable();
    if names.len() > MOST_COLUMNS {
        let choose = option("feature_columns");
        return Err(Error::Unlearnable(format!(
            "there are more than {MOST_COLUMNS} other columns; name those that are known in advance in {choose}"
        )));
    }
    let plans = plans(panel, future, warnings);
    let moments =
        [past, future].map(|table| Vec::<Moment>::from_iter(table.stamps.iter().map(|&stamp| panel.clock.read(stamp))));
    let averages = matches!(options.repeats, Some(Repeats::Sum | Repeats::Mean));
    for name in names {
        let candidate = Candidate::new(name, [past, future], warnings)?;
        let lay = |(line, rows): (&Line, (&&Track, &Option<&Track>))| {
            let rows = [Some(*rows.0), *rows.1];
            let periods = |table: usize, track: &Track| {
                track.stamps.iter().map(|&at| line.placement.slot(moments[table][at as usize])).collect()
            };
            let rows = [0, 1].map(|table| rows[table].map(|track| (track, periods(table, track))));
            candidate.lay(&rows, slots(line, panel, options), averages)
        };
        let columns = parallel::map(panel.lines.iter().zip(tracks.iter().zip(&plans)), lay);
        if is_usable(&candidate, &columns, panel, asked) {
            warn_of_novelty(&candidate, &columns, panel, warnings);
            panel.known.push((candidate.name, candidate.kind));
            panel.lines.iter_mut().zip(columns).for_each(|(line, column)| line.series.known.push(column));
        }
    }
    Ok(())
}

/// Each line's rows in the plan, by as many keys as that has.
fn plans<'a>(panel: &Panel, future: &'a Observations, warnings: &Warnings) -> Vec<Option<&'a Track>> {
    let places: Vec<_> = future
        .keys
        .iter()
        .filter_map(|key| panel.keys.iter().position(|own| own.name.eq_ignore_ascii_case(&key.name)))
        .collect();
    let by_key: HashMap<&[String], &Track> = future.tracks.iter().map(|track| (&track.key[..], track)).collect();
    let plan = |line: &Line| by_key.get(&Vec::from_iter(places.iter().map(|&at| line.key[at].clone()))[..]).copied();
    let plans: Vec<_> = panel.lines.iter().map(plan).collect();
    let used: HashSet<&[String]> = plans.iter().flatten().map(|track| &track.key[..]).collect();
    if let Some(unused) = future.tracks.iter().find(|track| !used.contains(&track.key[..])) {
        let (count, name) = (future.tracks.len() - used.len(), panel.name(&unused.key));
        warnings.add(
            "no past",
            "",
            format_args!("{count} series of {} have no past, and get no forecast, such as {name}", option("future")),
        );
    }
    plans
}

/// A column helps if it moves within a series, and its future is given. Each way of falling short is told.
fn is_usable(candidate: &Candidate, columns: &[Vec<f32>], panel: &Panel, asked: Asked<'_>) -> bool {
    let varies = |values: &[f32]| {
        let mut known = values.iter().filter(|value| !value.is_nan());
        known.next().is_some_and(|first| known.any(|value| value != first))
    };
    let steps = asked.options.step_count();
    let (mut past_varies, mut any_varies, mut missing) = (false, false, 0);
    for (line, column) in panel.lines.iter().zip(columns) {
        let (past, ahead) = column.split_at(line.series.values.len());
        past_varies |= varies(past);
        any_varies |= varies(column);
        let points = line.placement.following(line.series.past().end(), steps, &panel.clock);
        missing += points.iter().filter(|(_, at)| ahead.get(*at).is_none_or(|value| value.is_nan())).count();
    }
    let all = steps * columns.len();
    // With no future a column may well be an outcome, which would flatter a backtest. So may one that has a little,
    // from a few last rows whose labels are missing. A plan says that it is meant.
    let is_planned = candidate.sources[1].is_some() && missing < all;
    let is_known = is_planned || 2 * missing < all || !asked.options.table.features.is_empty();
    let (name, shown) = (&candidate.name, quoted(&candidate.name));
    let lack = if missing < all { "mostly missing" } else { "not given" };
    let give = format!("give it in {} or in rows with no label", option("future"));
    let advice = if asked.is_backtest { format!("name it in {}", option("feature_columns")) } else { give.clone() };
    let doubt = match (past_varies, is_known) {
        (false, _) if any_varies => {
            format!("{shown} has never changed, so its effect is not known, and it is not used")
        }
        (true, false) => format!(
            "the future of {shown} is {lack}, so it is not used; \
             if it is known in advance, {advice}, and if not, name it in {}",
            option("ignore")
        ),
        (true, true) if missing > 0 && !asked.is_backtest => {
            format!(
                "{shown} is not given for {missing} of the {all} points ahead, where it is taken to be as usual; {give}"
            )
        }
        _ => return past_varies,
    };
    asked.warnings.add("unknown future", name, doubt);
    past_varies && is_known
}

/// A value ahead that is unlike any of the past is often a slip, and its effect is not known.
fn warn_of_novelty(candidate: &Candidate, columns: &[Vec<f32>], panel: &Panel, warnings: &Warnings) {
    let parts = || panel.lines.iter().zip(columns).map(|(line, column)| column.split_at(line.series.values.len()));
    let past = || parts().flat_map(|(past, _)| past).copied().filter(|value| !value.is_nan());
    let mut ahead = parts().flat_map(|(_, ahead)| ahead).copied().filter(|value| !value.is_nan());
    let name = quoted(&candidate.name);
    let doubt = match candidate.kind {
        Kind::Number => {
            let (low, high) = past().fold((f32::MAX, f32::MIN), |(low, high), value| (value.min(low), value.max(high)));
            let far = ahead.find(|value| !(2.0 * low - high..=2.0 * high - low).contains(value));
            far.map(|far| format!("{name} is {far} ahead, and was from {low} to {high}, so it counts as less far out"))
        }
        Kind::Category(_) => candidate
            .new_text
            .as_ref()
            .map(|text| format!("{name} has never been {}, so that has no effect; check its spelling", quoted(text))),
    };
    doubt.into_iter().for_each(|doubt| warnings.add("new value", &candidate.name, doubt));
}

pub fn add_holidays(panel: &mut Panel, holidays: &[Holiday], options: &ForecastOptions, warnings: &Warnings) {
    if holidays.is_empty() {
        return;
    }
    let marks = Marks::new(holidays);
    let key_of = |name: &String| panel.keys.iter().position(|key| key.name.eq_ignore_ascii_case(name));
    let regional: HashSet<usize> =
        holidays.iter().flat_map(|holiday| &holiday.region).filter_map(|(name, _)| key_of(name)).collect();
    let mut regions = HashMap::<Vec<&String>, BTreeMap<i64, usize>>::default();
    let mut columns = Vec::new();
    for line in &panel.lines {
        let holds = |holiday: &&Holiday| {
            holiday.region.iter().all(|(name, value)| key_of(name).is_some_and(|at| line.key[at] == *value))
        };
        let region = regional.iter().map(|&at| &line.key[at]).collect();
        let days = regions.entry(region).or_insert_with(|| marks.by_day(holidays.iter().filter(holds)));
        columns.push(Marks::columns(days, panel.frequency, slots(line, panel, options)));
    }
    let has_one = |(line, [counts, _]): (&Line, &[Vec<f32>; 2])| {
        counts[..line.series.values.len()].iter().any(|&count| count > 0.0)
    };
    if !panel.lines.iter().zip(&columns).any(has_one) {
        let message = format_args!(
            "no day of {} falls in a series' past, so their effect is not known; list the past ones too",
            option("holidays")
        );
        return warnings.add("holidays", "", message);
    }
    let listed = holidays.iter().map(|holiday| date_of(holiday.day * DAY).year()).max().unwrap_or(0);
    if listed < date_of(panel.frequency.start(panel.end() + options.step_count() as Slot - 1)).year() {
        warnings.add("holidays", "", format_args!("{} ends in {listed}, before the forecast does", option("holidays")));
    }
    panel.known.extend([("holidays".into(), Kind::Number), ("holidays".into(), Kind::Category(marks.code_count()))]);
    panel.lines.iter_mut().zip(columns).for_each(|(line, columns)| line.series.known.extend(columns));
}
