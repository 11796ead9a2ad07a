//! The recent past of a few figures, so that the status page has plots as soon as it opens.

use std::collections::VecDeque;

use serde::Serialize;
use serde_json::{Value, json};

use super::models::Published;
use crate::learner::{Charts, Importance, Options, Trail};
use crate::model::Scores;
use crate::rows::{Millis, now};

/// One point is kept for each slice of time in which the model changed.
const SLICE: Millis = 250;
const POINTS: usize = 1200;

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
    pub trail: Trail,
    pub columns: Vec<Importance>,
}

impl History {
    pub fn new(options: Options) -> Self {
        Self { options, points: VecDeque::new(), trail: Trail::default(), columns: Vec::new() }
    }

    pub fn record(&mut self, stored_rows: usize, Published { model, report }: &Published) {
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
