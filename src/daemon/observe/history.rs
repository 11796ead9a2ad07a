//! The recent past of a few figures, so that the status page has plots as soon as it opens.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use serde::Serialize;
use serde_json::{Value, json};

use crate::daemon::model::models::Published;
use crate::learner::{Charts, Importance, Options, Trail};
use crate::model::Scores;
use crate::rows::{Millis, now};

/// One point is kept for each slice of time in which the model changed.
const SLICE: Millis = 250;
const POINTS: usize = 1200;
/// Which columns matter is found this often, since it takes a few milliseconds.
const RANKING_INTERVAL: Duration = Duration::from_secs(1);

#[derive(Serialize)]
struct Point {
    time: Millis,
    stored_rows: usize,
    working_rows: usize,
    gap: Option<f64>,
    /// Accuracy, or in regression the mean absolute error.
    overall: Option<f64>,
    recent: Option<f64>,
    baseline: Option<f64>,
}

pub struct History {
    options: Options,
    points: VecDeque<Point>,
    trail: Trail,
    pub columns: Vec<Importance>,
    /// When the columns were last ranked, and how many rows the last settled model among those had seen.
    ranked: Instant,
    ranked_rows: u64,
}

impl History {
    pub fn new(options: Options) -> Self {
        Self {
            options,
            points: VecDeque::new(),
            trail: Trail::default(),
            columns: Vec::new(),
            ranked: Instant::now(),
            ranked_rows: 0,
        }
    }

    /// Says whether the columns are due to be ranked, and then counts on the caller to do it.
    pub fn claim_ranking(&mut self, rows_seen: u64, is_settled: bool) -> bool {
        // A model that has settled may be the last for long, so it is ranked sooner if it has a tenth more rows.
        let has_settled_anew = is_settled && rows_seen > self.ranked_rows + self.ranked_rows / 10;
        if has_settled_anew {
            self.ranked_rows = rows_seen;
        }
        let is_due = has_settled_anew || self.ranked.elapsed() >= RANKING_INTERVAL;
        if is_due {
            self.ranked = Instant::now();
        }
        is_due
    }

    pub fn record(&mut self, stored_rows: usize, Published { model, report }: &Published, trail: &Trail) {
        self.trail.clone_from(trail);
        let time = now();
        let validation = &model.info.validation;
        if self.points.back().is_some_and(|last| last.time / SLICE == time / SLICE) {
            self.points.pop_back();
        } else if self.points.len() == POINTS {
            self.points.pop_front();
        }
        let headline = |scores: &Scores| scores.accuracy.or(scores.mean_absolute_error);
        self.points.push_back(Point {
            time,
            stored_rows,
            working_rows: report.working_rows,
            gap: model.info.gap,
            overall: headline(&validation.overall),
            recent: headline(&validation.recent),
            baseline: validation.overall.baseline_accuracy.or(validation.overall.baseline_mean_absolute_error),
        });
    }

    pub fn describe(&self) -> Value {
        let charts = Charts::new(&self.trail, self.columns.clone(), &self.options);
        json!({ "now": now(), "points": self.points, "charts": charts })
    }
}
