//! The public face of forecasting.

use std::fmt;
use std::ops::{ControlFlow, RangeInclusive};
use std::sync::Arc;

use serde_json::{Value, json};

use super::fit::{Fit, Job, tell};
use super::options::ForecastOptions;
use super::report::{Backtest, Forecasts, Made, Summary};
use super::table::{Asked, Line, Observations, Panel, Reading, Table, add_holidays, add_known, add_totals};
use crate::error::Error;
use crate::features::calendar::wall::date_of;
use crate::features::calendar::{Holiday, Slot, read_icalendar};
use crate::format::Rows;
use crate::rows::quoted;
use crate::spelling::option;
use crate::warnings::Warnings;

/// More forecasts than this would not fit in the memory of a usual machine.
const MOST_POINTS: usize = 50_000_000;
/// The share of a progress bar that the fit gets.
const FITTING: f64 = 0.1;

/// Forecasts every series of a table. It keeps the rows, so it can take more.
///
/// ```
/// # use std::sync::Arc;
/// use ansps::arrow_array::{ArrayRef, Date32Array, Float64Array, RecordBatch};
/// use ansps::{ForecastOptions, Forecaster, Rows};
///
/// // Ten weeks in which every seventh day sells more.
/// let sold = (0..70).map(|day| if day % 7 == 1 { 150.0 } else { 100.0 });
/// let table = RecordBatch::try_from_iter([
///     ("date", Arc::new(Date32Array::from_iter_values(20_000..20_070)) as ArrayRef),
///     ("sold", Arc::new(Float64Array::from_iter_values(sold))),
/// ])?;
///
/// let mut forecaster = Forecaster::new(ForecastOptions::new(3))?;
/// forecaster.update(&Rows::from_arrow(&table))?;
/// let forecasts = forecaster.predict()?.table();
/// let medians = forecasts["forecast"].as_any().downcast_ref::<Float64Array>().unwrap();
/// assert_eq!(Vec::from_iter(medians.values().iter().map(|median| median.round())), [100.0, 150.0, 100.0]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
pub struct Forecaster {
    pub(crate) options: ForecastOptions,
    pub(super) past: Observations,
    pub(super) future: Observations,
    pub(super) holidays: Vec<Holiday>,
    /// `None` while there are rows that it has not learned.
    pub(super) fit: Option<Fit>,
    pub(super) warnings: Warnings,
}

impl fmt::Debug for Forecaster {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Forecaster").field("series", &self.past.tracks.len()).finish_non_exhaustive()
    }
}

impl Forecaster {
    /// A forecaster with no rows.
    pub fn new(options: ForecastOptions) -> Result<Self, Error> {
        options.check()?;
        let (past, future) = Default::default();
        Ok(Self { options, past, future, holidays: Vec::new(), fit: None, warnings: Warnings::default() })
    }

    /// Adds the rows of a table, in any order. One for a period that has a row already is a repeat, and by default
    /// replaces it. If any row is bad, none is added.
    pub fn update(&mut self, rows: &Rows<'_>) -> Result<(), Error> {
        self.read(Table::Past, rows)
    }

    /// Replaces the plan: times, any of the keys, and columns that are known in advance. It follows the first
    /// [`Self::update`], which says what the columns are. Another plan for the same columns needs no new fit.
    pub fn set_future(&mut self, rows: &Rows<'_>) -> Result<(), Error> {
        self.read(Table::Future, rows)
    }

    /// Replaces the holidays, past and coming, with a table of `date`, `name` and, for regional ones, any of the
    /// keys. It follows the first [`Self::update`].
    pub fn set_holidays(&mut self, rows: &Rows<'_>) -> Result<(), Error> {
        self.read(Table::Holidays, rows)
    }

    /// The same with the events of an iCalendar file.
    pub fn set_holidays_from_icalendar(&mut self, text: &str) -> Result<(), Error> {
        self.replace_holidays(read_icalendar(text).map_err(Error::UnreadableRows)?)
    }

    /// Learns from all the rows, unless it has already, and forecasts each series from its own end.
    pub fn predict(&mut self) -> Result<Forecasts, Error> {
        self.predict_watched(&|_| ControlFlow::Continue(()))
    }

    /// The same, telling `watch` now and then what share is done. If that breaks, so does this, with an error.
    pub fn predict_watched(&mut self, watch: &dyn Fn(f64) -> ControlFlow<()>) -> Result<Forecasts, Error> {
        let panel = self.panel(None)?;
        tell(watch, 0.0)?;
        let fit = self.fit.take().filter(|fit| fit.known == panel.known);
        let fit = self.fit.insert(fit.unwrap_or_else(|| Fit::new(&panel, Slot::MAX, &self.options)));
        let job = |(line, own): (usize, &Line)| {
            let origin = own.series.past().end();
            let points = own.placement.following(origin, self.options.step_count(), &panel.clock);
            Job { line, origin, periods: points.iter().map(|(_, period)| period + 1).max().unwrap_or(1) }
        };
        let jobs: Vec<Job> = panel.lines.iter().enumerate().map(job).collect();
        let numbers = fit.run(&panel, &jobs, &self.options, &|share| watch(FITTING + (1.0 - FITTING) * share))?;
        let made = jobs.into_iter().zip(numbers).map(|(job, numbers)| Made { job, numbers }).collect();
        Ok(Forecasts::new(Summary::new(&panel, fit), panel, made, &self.options, false))
    }

    /// Forecasts from this many earlier origins of each series, a horizon apart, and compares with what came.
    /// Everything is learned afresh for each origin, from the labels before it.
    pub fn backtest(&mut self, origins: usize) -> Result<Backtest, Error> {
        self.backtest_watched(origins, &|_| ControlFlow::Continue(()))
    }

    /// The same, with a `watch` as for [`Self::predict_watched`].
    pub fn backtest_watched(
        &mut self,
        origins: usize,
        watch: &dyn Fn(f64) -> ControlFlow<()>,
    ) -> Result<Backtest, Error> {
        Backtest::run(self.panel(Some(origins))?, origins, &self.options, watch)
    }

    /// Doubts about the rows and the last forecast, oldest first. They also go to `tracing`.
    pub fn warnings(&self) -> Vec<String> {
        [self.options.table.warnings.messages(), self.warnings.messages()].concat()
    }

    /// The options that have been set, as a JSON object under their config keys.
    pub fn options(&self) -> String {
        let is_set =
            |value: &Value| !value.is_null() && *value != false && value.as_array().is_none_or(|list| !list.is_empty());
        let parts = [json!(self.options), json!(self.options.table)];
        let options =
            parts.iter().filter_map(Value::as_object).flatten().filter(|(key, value)| *key != "table" && is_set(value));
        Value::from_iter(options.map(|(key, value)| (key.clone(), value.clone()))).to_string()
    }

    /// The years that holidays should be given for: from the first row's to beyond the forecast's end.
    pub fn years(&self) -> Result<RangeInclusive<i16>, Error> {
        let (panel, _) = Panel::of_labels(&self.past, &self.options, &Warnings::default())?;
        let year = |slot: Slot| date_of(panel.frequency.start(slot)).year();
        let first = panel.lines.iter().map(|line| line.series.start).min().unwrap_or(0);
        Ok(year(first)..=year(panel.end() + 2 * self.options.step_count() as Slot))
    }

    pub(crate) fn row_count(&self) -> usize {
        self.past.tracks.iter().map(|track| track.stamps.len()).sum()
    }

    /// For a backtest from so many origins, or for a forecast.
    fn panel(&mut self, origins: Option<usize>) -> Result<Arc<Panel>, Error> {
        if self.past.tracks.len().saturating_mul(self.options.step_count()).saturating_mul(origins.unwrap_or(1))
            > MOST_POINTS
        {
            let (series, steps) = (self.past.tracks.len(), option("steps"));
            return Err(Error::InvalidOptions(format!(
                "that is more than 50,000,000 forecasts for the {series} series; \
                 ask for fewer {steps} or origins, or split the table"
            )));
        }
        self.warnings = Warnings::default();
        let Self { past, future, holidays, options, warnings, .. } = &*self;
        let (mut panel, tracks) = Panel::of_labels(past, options, warnings)?;
        let asked = Asked { options, is_backtest: origins.is_some(), warnings };
        add_known(&mut panel, (past, &tracks), future, asked)?;
        add_holidays(&mut panel, holidays, options, warnings);
        add_totals(&mut panel, asked)?;
        Ok(Arc::new(panel))
    }

    fn read(&mut self, table: Table, rows: &Rows<'_>) -> Result<(), Error> {
        let mut reading = self.start_reading(table)?;
        rows.read(&reading.options.clone(), reading.purpose(), |batch| {
            reading.add(batch)?.first().map_or(Ok(()), |bad| Err(Error::bad_row(bad.place, &bad.fault)))
        })?;
        self.finish_reading(reading)
    }

    pub(crate) fn start_reading(&self, table: Table) -> Result<Reading, Error> {
        if table != Table::Past && self.past.tracks.is_empty() {
            return Err(Error::Unlearnable("there are no rows to forecast from".into()));
        }
        Ok(Reading::new(table, &self.past, &self.options.table))
    }

    pub(crate) fn finish_reading(&mut self, reading: Reading) -> Result<(), Error> {
        let table = reading.table;
        let read = reading.finish()?;
        match table {
            Table::Past => (self.past, self.fit) = (read, None),
            Table::Future => {
                // A plan that holds a column's past too has been learned from.
                let holds_past =
                    |plan: &Observations| plan.columns.iter().any(|it| self.past.column(&it.name).is_none());
                self.fit.take_if(|_| holds_past(&read) || holds_past(&self.future));
                self.future = read;
            }
            Table::Holidays => {
                if let [_, extra, ..] = &read.columns[..] {
                    let message = format_args!(
                        "the holidays have more columns than a date, a name and keys, such as {}; \
                         every day in them counts for all series",
                        quoted(&extra.name)
                    );
                    self.options.table.warnings.add("holidays", "", message);
                }
                self.replace_holidays(read.holidays())?;
            }
        }
        Ok(())
    }

    fn replace_holidays(&mut self, holidays: Vec<Holiday>) -> Result<(), Error> {
        if holidays.is_empty() {
            return Err(Error::UnreadableRows("there is no day among the holidays".into()));
        }
        self.fit.take_if(|_| holidays != self.holidays);
        self.holidays = holidays;
        Ok(())
    }

    /// Takes these options in place of the saved ones, where they are set.
    pub(crate) fn override_options(&mut self, given: ForecastOptions) -> Result<(), Error> {
        let options = given.or(self.options.clone());
        options.check()?;
        let keys = self.past.keys.iter().map(|key| key.name.to_lowercase());
        if !options.table.key_columns.is_empty()
            && !keys.eq(options.table.key_columns.iter().map(|key| key.to_lowercase()))
        {
            return Err(Error::InvalidOptions(format!(
                "{} differs from the saved forecaster's",
                option("key_columns")
            )));
        }
        if options.table.label.as_ref().is_some_and(|label| !label.eq_ignore_ascii_case(&self.past.label)) {
            return Err(Error::InvalidOptions(format!(
                "{} differs from the saved forecaster's",
                option("label_column")
            )));
        }
        self.fit.take_if(|_| json!(options) != json!(self.options));
        self.options = options;
        Ok(())
    }
}
