//! Forecasts as a table.

use std::fmt;
use std::sync::Arc;

use arrow_array::{
    ArrayRef, Date32Array, Float64Array, Int64Array, RecordBatch, StringArray, TimestampMillisecondArray,
};
use arrow_schema::DataType;
use foldhash::HashMap;

use super::summary::Summary;
use crate::features::calendar::wall::DAY;
use crate::features::calendar::{Moment, Slot};
use crate::forecast::fit::{Job, Numbers};
use crate::forecast::options::ForecastOptions;
use crate::forecast::table::Panel;

/// A part of the table has about this many rows.
const PART_ROWS: usize = 1 << 16;

/// A job that has been done.
pub struct Made {
    pub job: Job,
    pub numbers: Numbers,
}

/// One row of the table.
pub struct Point<'a> {
    pub made: &'a Made,
    /// From 1.
    pub step: usize,
    pub slot: Slot,
    pub time: Moment,
    pub mean: f64,
    /// At all the levels that were learned.
    pub quantiles: &'a [f64],
    /// NaN if it is not known.
    pub actual: f64,
}

/// The next points of every series or, in a [`Backtest`](super::Backtest), those from earlier origins.
pub struct Forecasts {
    pub(crate) summary: Summary,
    pub(super) panel: Arc<Panel>,
    pub(super) made: Vec<Made>,
    pub(super) steps: usize,
    /// Each level that is shown, after its place among the quantiles.
    pub(super) shown: Vec<(usize, f64)>,
    pub(super) median: usize,
    width: usize,
    pub(super) is_backtest: bool,
}

impl fmt::Debug for Forecasts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Forecasts").field("summary", &self.summary).finish_non_exhaustive()
    }
}

impl Forecasts {
    pub(crate) fn new(
        summary: Summary,
        panel: Arc<Panel>,
        made: Vec<Made>,
        options: &ForecastOptions,
        is_backtest: bool,
    ) -> Self {
        let levels = options.levels();
        let place = |level: f64| levels.partition_point(|&other| other < level);
        let shown = options.shown_levels().into_iter().map(|level| (place(level), level)).collect();
        Self {
            summary,
            panel,
            made,
            steps: options.step_count(),
            shown,
            median: place(0.5),
            width: 1 + levels.len(),
            is_backtest,
        }
    }

    /// A row for each series and step: the keys and the time under their own names, then `step`, `forecast` (the
    /// median), `mean`, and `q0.1` and so on. A backtest's also has `origin`, the last period known, and `actual`.
    pub fn table(&self) -> RecordBatch {
        self.part(&self.made, false)
    }

    /// What was found in the table and proven of the weights, in two lines.
    pub fn describe(&self) -> String {
        self.summary.to_string()
    }

    /// The same and more, as a JSON object.
    pub fn info(&self) -> String {
        serde_json::json!(self.summary).to_string()
    }

    /// The table a part at a time, perhaps with its times as text. There is at least one.
    pub(crate) fn parts(&self, times_as_text: bool) -> impl Iterator<Item = RecordBatch> {
        self.made.chunks(PART_ROWS.div_ceil(self.steps)).map(move |made| self.part(made, times_as_text))
    }

    pub(super) fn points<'a>(&'a self, made: &'a Made) -> impl Iterator<Item = Point<'a>> {
        let Panel { lines, clock, .. } = &*self.panel;
        let (line, origin) = (&lines[made.job.line], made.job.origin);
        let times = match self.is_backtest {
            true => {
                (0..self.steps).map(|period| (line.placement.time(origin + period as Slot, clock), period)).collect()
            }
            false => line.placement.following(origin, self.steps, clock),
        };
        times.into_iter().zip(1..).filter_map(move |((time, period), step)| {
            let (&mean, quantiles) = made.numbers.chunks(self.width).nth(period)?.split_first()?;
            let slot = origin + period as Slot;
            let actual = line.series.values.get((slot - line.series.start) as usize).copied().unwrap_or(f64::NAN);
            Some(Point { made, step, slot, time, mean, quantiles, actual })
        })
    }

    fn part(&self, made: &[Made], times_as_text: bool) -> RecordBatch {
        let panel = &*self.panel;
        let points: Vec<Point<'_>> = made.iter().flat_map(|made| self.points(made)).collect();
        let line = |point: &Point<'_>| &panel.lines[point.made.job.line];
        let numbers = |number: &dyn Fn(&Point<'_>) -> f64| -> ArrayRef {
            Arc::new(
                points
                    .iter()
                    .map(|point| Some(number(point)).filter(|number| !number.is_nan()))
                    .collect::<Float64Array>(),
            )
        };
        let mut given = Vec::new();
        for (at, key) in panel.keys.iter().enumerate() {
            let texts: StringArray =
                points.iter().map(|point| Some(&line(point).key[at]).filter(|text| !text.is_empty())).collect();
            let fits = key.is_integer
                && panel.lines.iter().all(|line| line.key[at].is_empty() || line.key[at].parse::<i64>().is_ok());
            let integers = fits.then(|| arrow_cast::cast(&texts, &DataType::Int64).ok()).flatten();
            given.push((key.name.clone(), integers.unwrap_or_else(|| Arc::new(texts))));
        }
        given.push((panel.time.clone(), self.times(points.iter().map(|point| point.time), times_as_text)));

        let mut ours = Vec::new();
        if self.is_backtest {
            let origins =
                points.iter().map(|point| line(point).placement.time(point.made.job.origin - 1, &panel.clock));
            ours.push(("origin".to_owned(), self.times(origins, times_as_text)));
        }
        ours.push((
            "step".into(),
            Arc::new(Int64Array::from_iter_values(points.iter().map(|point| point.step as i64))),
        ));
        ours.push(("forecast".into(), numbers(&|point| point.quantiles[self.median])));
        ours.push(("mean".into(), numbers(&|point| point.mean)));
        ours.extend(self.shown.iter().map(|&(at, level)| (format!("q{level}"), numbers(&|point| point.quantiles[at]))));
        ours.extend(self.is_backtest.then(|| ("actual".into(), numbers(&|point| point.actual))));
        // The user's names stay, so a table of flights keeps its `origin`.
        for (name, _) in &mut ours {
            while given.iter().any(|(own, _)| own == name) {
                name.push('_');
            }
        }
        let columns = given.into_iter().chain(ours).map(|(name, column)| (name, column, true));
        RecordBatch::try_from_iter_with_nullable(columns).expect("the columns have one length")
    }

    /// In the form that the table had them.
    fn times(&self, times: impl Iterator<Item = Moment>, as_text: bool) -> ArrayRef {
        let panel = &*self.panel;
        if let Some(numbering) = panel.clock.numbering.filter(|numbering| numbering.number(0).is_some()) {
            return Arc::new(times.map(|time| numbering.number(time.wall)).collect::<Int64Array>());
        }
        if as_text {
            // Series mostly share their times.
            let mut texts = HashMap::default();
            let mut column = arrow_array::builder::StringBuilder::new();
            times.for_each(|time| {
                column.append_value(texts.entry((time.wall, time.offset)).or_insert_with(|| panel.time_text(time)))
            });
            return Arc::new(column.finish());
        }
        if panel.has_dates {
            return Arc::new(Date32Array::from_iter_values(times.map(|time| time.wall.div_euclid(DAY) as i32)));
        }
        let has_offsets = panel.lines.iter().any(|line| line.placement.has_offset());
        let zone = panel.zone.clone().or(has_offsets.then(|| "UTC".into()));
        Arc::new(TimestampMillisecondArray::from_iter_values(times.map(Moment::instant)).with_timezone_opt(zone))
    }
}
