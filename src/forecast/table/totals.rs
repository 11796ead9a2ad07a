//! Sums of series as series of their own, which is what gives a sum a band of its own.

use std::collections::BTreeMap;

use super::known::Asked;
use super::panel::{Line, Panel, key_order};
use crate::error::Error;
use crate::features::calendar::Slot;
use crate::features::series::Series;
use crate::features::series::statistics::{last, mean};
use crate::rows::quoted;
use crate::spelling::option;

/// A part's gap is filled with the mean of this many points before it. Later ones would leak into a backtest.
const FILLING_POINTS: usize = 7;
const MOST_PERIODS: Slot = 100_000;

pub fn add_totals(panel: &mut Panel, asked: Asked<'_>) -> Result<(), Error> {
    let mut groups = BTreeMap::<Vec<String>, Vec<usize>>::new();
    let refuse = |cause: String| Error::InvalidOptions(format!("{} {cause}", option("totals")));
    for name in &asked.options.totals {
        let kept = panel.keys.iter().position(|key| key.name.eq_ignore_ascii_case(name));
        if kept.is_none() && name != "all" {
            return Err(refuse(format!(
                "names {}, which is neither all nor one of {}",
                quoted(name),
                option("key_columns")
            )));
        }
        if panel.keys.len() <= usize::from(kept.is_some()) {
            return Err(refuse(format!(
                "names {}, but no other key tells series apart, so there is nothing to sum",
                quoted(name)
            )));
        }
        let mut of_name = BTreeMap::<_, Vec<_>>::new();
        for (at, line) in panel.lines.iter().enumerate() {
            let key = line
                .key
                .iter()
                .enumerate()
                .map(|(place, value)| if kept == Some(place) { value.clone() } else { String::new() });
            of_name.entry(key.collect()).or_default().push(at);
        }
        groups.extend(of_name);
    }
    if let Some(line) = panel.lines.iter().find(|line| groups.contains_key(&line.key)) {
        return Err(refuse(format!(
            "leaves keys empty, but so does the series {}, which could not be told from a sum",
            panel.name(&line.key)
        )));
    }
    let mut groups = Vec::from_iter(groups);
    groups.sort_by(|a, b| key_order(&a.0, &b.0));
    let totals: Vec<Line> = groups.into_iter().map(|(key, parts)| total(panel, key, parts, asked)).collect();
    panel.lines.extend(totals);
    Ok(())
}

/// A part adds nothing before its first point. After its last it is late for a while, and then has ended.
fn total(panel: &Panel, key: Vec<String>, parts: Vec<usize>, asked: Asked<'_>) -> Line {
    let patience = panel.patience;
    let lines = || parts.iter().map(|&part| &panel.lines[part]);
    let latest = lines().max_by_key(|line| line.series.past().end()).unwrap_or(&panel.lines[0]);
    let end = latest.series.past().end();
    let start = lines()
        .map(|line| line.series.start)
        .filter(|&start| start >= end - MOST_PERIODS - 1)
        .min()
        .unwrap_or(latest.series.start);
    let mut values = vec![0.0; (end - start) as usize];
    let mut is_known = vec![false; values.len()];
    for Line { series, key, .. } in lines() {
        // What is forecast is the sum of the others, whose past has no drop where this one ended.
        if series.past().end() + (patience as Slot) < end && !asked.is_backtest {
            let name = panel.name(key);
            let message = format_args!(
                "the totals leave out series that have ended, such as {name}, which has been silent for over \
                 {patience} periods"
            );
            asked.warnings.add("ended part", "", message);
            continue;
        }
        let mut seen = Vec::new();
        let mut silent = 0;
        for (slot, own) in (series.start..end.min(series.past().end() + patience as Slot)).zip(0..) {
            let value = series.values.get(own).copied().filter(|value| !value.is_nan());
            seen.extend(value);
            silent = if value.is_some() { 0 } else { silent + 1 };
            if slot >= start && silent <= patience {
                values[(slot - start) as usize] += value.unwrap_or_else(|| mean(last(&seen, FILLING_POINTS)));
                is_known[(slot - start) as usize] |= value.is_some();
            }
        }
    }
    values.iter_mut().zip(is_known).filter(|(_, is_known)| !is_known).for_each(|(value, _)| *value = f64::NAN);
    let unknown = values.iter().take_while(|value| value.is_nan()).count();
    let (start, values) = (start + unknown as Slot, values.split_off(unknown));
    Line { key, series: Series { start, values, known: Vec::new() }, placement: latest.placement, parts }
}
