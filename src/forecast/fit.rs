//! The models of a panel as it stood at some time, and their forecasts from any origin since.

use std::ops::ControlFlow;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::model::{Model, Request};
use super::options::ForecastOptions;
use super::table::{Line, Panel};
use crate::error::Error;
use crate::features::calendar::{Season, Slot};
use crate::features::series::{Kind, Past};
use crate::parallel;
use crate::solver::Sampling;

/// Series are forecast this many at a time, between which the caller hears of it.
const CHUNK: usize = 512;

/// Is told what share of the work is done, and may end it.
pub type Watch<'a> = &'a dyn Fn(f64) -> ControlFlow<()>;

pub fn tell(watch: Watch<'_>, share: f64) -> Result<(), Error> {
    if watch(share).is_break() { Err(Error::Unlearnable("the forecast was interrupted".into())) } else { Ok(()) }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Fit {
    /// The columns that it was made with.
    pub known: Vec<(String, Kind)>,
    /// For the table's own series and for totals: a model of amounts, and one of sparse series.
    pub models: [[Option<Model>; 2]; 2],
}

/// A forecast to make.
#[derive(Clone, Copy, Debug)]
pub struct Job {
    pub line: usize,
    /// The first period to forecast. No label from there on is used.
    pub origin: Slot,
    pub periods: usize,
}

/// For each period of a job in turn, the mean and then the quantiles.
pub type Numbers = Vec<f64>;

impl Line {
    pub fn before(&self, origin: Slot) -> Option<Past<'_>> {
        self.series.past().until(usize::try_from(origin.saturating_sub(self.series.start)).ok()?)
    }

    /// The same, unless the series had been silent for more than `patience` periods.
    pub fn running_before(&self, origin: Slot, patience: usize) -> Option<Past<'_>> {
        self.before(origin).filter(|past| origin - past.end() <= patience as Slot)
    }

    pub fn is_total(&self) -> bool {
        !self.parts.is_empty()
    }
}

impl Fit {
    /// Learns from the labels before `cutoff`.
    pub fn new(panel: &Panel, cutoff: Slot, options: &ForecastOptions) -> Self {
        let model = |is_total: bool, is_sparse: bool| {
            let lines = panel.lines.iter().filter(|line| line.is_total() == is_total);
            let series: Vec<Past<'_>> = lines
                .filter_map(|line| line.before(cutoff))
                .filter(|past| past.is_sparse(Season::shortest_period(panel.frequency)) == is_sparse)
                .collect();
            let request = Request {
                frequency: panel.frequency,
                steps: options.step_count(),
                levels: options.levels(),
                known: panel.known.iter().map(|(_, kind)| *kind).filter(|_| !is_total).collect(),
                is_sparse,
                is_adaptive: options.sampling.is_none_or(|sampling| sampling == Sampling::Adaptive),
                equal_weights: options.equal_weights,
            };
            (!series.is_empty()).then(|| Model::fit(&series, request))
        };
        Self {
            known: panel.known.clone(),
            models: [false, true].map(|is_total| [false, true].map(|is_sparse| model(is_total, is_sparse))),
        }
    }

    /// Empty if the series was not running at the origin.
    fn forecast(&self, panel: &Panel, job: Job) -> Numbers {
        let line = &panel.lines[job.line];
        let Some(past) = line.running_before(job.origin, panel.patience) else { return Vec::new() };
        let models = &self.models[usize::from(line.is_total())];
        // A series may have changed its kind since the fit.
        let Some(model) = models[usize::from(past.is_sparse(Season::shortest_period(panel.frequency)))]
            .iter()
            .chain(models.iter().flatten())
            .next()
        else {
            return Vec::new();
        };
        let late = (job.origin - past.end()) as usize;
        let mut numbers = model.forecast(past, late + job.periods);
        numbers.split_off(late * numbers.len() / (late + job.periods))
    }

    fn forecast_all(&self, panel: &Panel, jobs: &[Job], watch: Watch<'_>) -> Result<Vec<Numbers>, Error> {
        let mut made = Vec::with_capacity(jobs.len());
        for chunk in jobs.chunks(CHUNK) {
            tell(watch, made.len() as f64 / jobs.len() as f64)?;
            made.extend(parallel::map(chunk, |&job| self.forecast(panel, job)));
        }
        Ok(made)
    }

    /// Does the jobs. A total's mean is the sum of its parts' means, and its own band is moved to that.
    pub fn run(
        &self,
        panel: &Panel,
        jobs: &[Job],
        options: &ForecastOptions,
        watch: Watch<'_>,
    ) -> Result<Vec<Numbers>, Error> {
        let width = 1 + options.levels().len();
        let mut all = jobs.to_vec();
        let mut places: HashMap<(usize, Slot), usize> =
            jobs.iter().zip(0..).map(|(job, at)| ((job.line, job.origin), at)).collect();
        for total in jobs {
            for &line in &panel.lines[total.line].parts {
                let at = *places.entry((line, total.origin)).or_insert_with(|| {
                    all.push(Job { line, ..*total });
                    all.len() - 1
                });
                all[at].periods = all[at].periods.max(total.periods);
            }
        }
        let mut made = self.forecast_all(panel, &all, watch)?;
        for (at, job) in jobs.iter().enumerate().filter(|(_, job)| panel.lines[job.line].is_total()) {
            let line = &panel.lines[job.line];
            let floor =
                if line.before(job.origin).is_some_and(Past::is_never_negative) { 0.0 } else { f64::NEG_INFINITY };
            let mut numbers = std::mem::take(&mut made[at]);
            for (period, point) in numbers.chunks_mut(width).enumerate() {
                let sum: f64 =
                    line.parts.iter().filter_map(|&part| made[places[&(part, job.origin)]].get(period * width)).sum();
                let shift = sum - point[0];
                point.iter_mut().for_each(|number| *number = without_noise(*number + shift).max(floor));
                point[0] = without_noise(sum);
            }
            made[at] = numbers;
        }
        made.truncate(jobs.len());
        Ok(made)
    }
}

/// A sum of short decimals as a short decimal.
fn without_noise(number: f64) -> f64 {
    format!("{number:.12e}").parse().unwrap_or(number)
}
