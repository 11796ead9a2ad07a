//! Keeps a [`FittedState`] up to date as labels become known.

use std::collections::VecDeque;
use std::sync::Arc;
use std::thread::JoinHandle;

use super::columns::Coded;
use super::ensemble::{BasePrediction, Ensemble};
use super::fitted::{FittedState, Part};
use super::growing::{Aim, Predecessor, TrainingSet};
use super::inputs::Inputs;
use super::recollection::Recollection;
use super::series::Mean;
use super::table::Table;
use crate::features::clean::range::ordinary_range;
use crate::features::record::Record;
use crate::rows::{BatchBuilder, Fault, Label, Millis};

/// The first forests are grown on this many rows.
const FIRST_ROWS: usize = 10;
/// They are grown afresh when the rows have grown by this part, so all the growing costs about eleven times the last.
const GROWTH_PART: usize = 10;
/// A small forest costs more than its rows say, so at first it waits for a larger part, up to this many rows.
const EARLY_GROWTH_PART: usize = 3;
const EARLY_STEP: usize = 300;
/// On fewer rows than this they take a moment, and are never grown beside.
const QUICK_ROWS: usize = 10_000;
/// Classes beyond these get no forests, since each class costs as much as a whole regression.
const MOST_PARTS: usize = 32;
/// The ordinary labels are judged from this many spread over all rows, and from this many of the newest.
const LABELS_SAMPLED: usize = 2000;
const RECENT_LABELS: usize = 200;
/// The first this many are held back until they can be judged, since features that one has spoiled stay spoiled.
const HELD_LABELS: usize = 24;
/// They are judged again after this many outliers, which may be the start of a new level.
const OUTLIERS_BEFORE_REVIEW: usize = 8;

/// Which labels get features of their own.
#[derive(Clone, Debug, PartialEq)]
pub enum Labels {
    Amounts {
        /// Whether one that is far from all others is kept out of the history and the forests.
        drops_outliers: bool,
    },
    /// The given ones against the rest. If none is given, the first that comes.
    TwoClasses(Vec<Label>),
    ManyClasses,
}

/// Where forests are grown.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Growing {
    /// At once, so that the same rows always give the same features.
    Now,
    /// On a thread of their own, while the last forests go on scoring.
    Beside,
    /// Not at all, since these rows' base predictions are known.
    Never,
}

/// What is kept of a row from when its features are made until its label is known.
pub struct PendingExample {
    row: Coded,
    time: Option<Millis>,
    inputs: Vec<Inputs>,
    /// One for each part.
    pub base_predictions: Vec<BasePrediction>,
    /// Nothing looks at these until the example is learned.
    pub label: Label,
    weight: f32,
}

impl PendingExample {
    /// Whether any label was known when the row came. If not, its features say nothing.
    pub fn is_informed(&self) -> bool {
        self.base_predictions.iter().any(|base_prediction| !base_prediction.mean().is_nan())
    }
}

pub struct Transformer {
    pub fitted: FittedState,
    pub labels: Labels,
    aim: Aim,
    /// One for each part.
    tables: Vec<Table>,
    /// The rows that have been learned since the forests were last grown.
    pub fresh_rows: usize,
    growing: Option<JoinHandle<Vec<Ensemble>>>,
    ordinary: Option<(f32, f32)>,
    /// Labels within this range are ordinary in any case, since a category explains them.
    pub explained: Option<(f32, f32)>,
    /// Those that are held back, each after its row and its time.
    first_labels: Option<Vec<(Coded, Option<Millis>, f32)>>,
    recent_labels: VecDeque<f32>,
    outliers: usize,
    pub has_explained: bool,
}

impl Transformer {
    pub fn new(horizon: Millis, labels: Labels, aim: Aim) -> Self {
        let mut transformer = Self {
            fitted: FittedState { horizon, ..FittedState::default() },
            first_labels: (labels == Labels::Amounts { drops_outliers: true }).then(Vec::new),
            explained: None,
            labels,
            aim,
            tables: Vec::new(),
            fresh_rows: 0,
            growing: None,
            ordinary: None,
            recent_labels: VecDeque::new(),
            outliers: 0,
            has_explained: false,
        };
        if matches!(transformer.labels, Labels::Amounts { .. }) {
            transformer.add_part(Part::default());
        }
        transformer
    }

    pub fn seed(&self) -> u64 {
        self.aim.seed
    }

    pub fn explain_once(&mut self) {
        if !std::mem::replace(&mut self.has_explained, true) {
            tracing::info!("features are made as follows: {}", self.fitted.explanation());
        }
    }

    fn add_part(&mut self, part: Part) {
        self.fitted.parts.push(part);
        self.tables.push(Table::default());
    }

    /// Starts over from a checkpoint's columns and forests. The rows must then be gone through again.
    pub fn restore(&mut self, saved: FittedState) {
        self.fitted.columns = saved.columns;
        self.fitted.lineage = saved.lineage;
        self.fitted.parts.clear();
        self.tables.clear();
        for part in saved.parts {
            self.add_part(part);
        }
    }

    /// Adds a row's features to the open row of `out`. `earlier` has the base predictions that it got before a restart, and
    /// `served` is its [`Recollection`] if it was scored before its label came.
    pub fn make(
        &mut self,
        record: &Record<'_>,
        key: Option<&str>,
        (label, weight): (Label, f32),
        earlier: &[BasePrediction],
        served: &[u8],
        out: &mut BatchBuilder,
    ) -> (PendingExample, Result<(), Fault>) {
        self.fitted.columns.observe(record, key);
        let row = self.fitted.columns.code(record, key);
        let mut example =
            PendingExample { row, time: record.time, inputs: Vec::new(), base_predictions: Vec::new(), label, weight };
        let mut written = Ok(());
        let served = Recollection::decode(served, &self.fitted);
        for (index, part) in self.fitted.parts.iter().enumerate() {
            let recalled =
                served.as_ref().and_then(|served| served.reading(&self.fitted, part, &example.row, record.time));
            let reading = recalled
                .unwrap_or_else(|| self.fitted.read(part, &example.row, record.time, earlier.get(index).copied()));
            written = written.and_then(|()| self.fitted.write(part, &reading, out));
            example.inputs.push(reading.inputs);
            example.base_predictions.push(reading.base_prediction);
        }
        (example, written)
    }

    /// The last label of the row's series that could be known.
    pub fn naive_forecast(&self, example: &PendingExample) -> Option<f32> {
        self.fitted.parts.first()?.history.last_label(&example.row, example.time?, self.fitted.horizon)
    }

    pub fn learn(&mut self, example: &PendingExample, growing: Growing) {
        let (label, weight) = (&example.label, example.weight);
        if weight <= 0.0 {
            return;
        }
        self.note_class(label);
        self.fitted.newest = self.fitted.newest.max(example.time);
        if let Some(time) = example.time {
            self.fitted.span.add(time);
        }
        let is_outlier = self.note_amount(label);
        for (index, (part, table)) in self.fitted.parts.iter_mut().zip(&mut self.tables).enumerate() {
            let value = match (&self.labels, &part.class, label) {
                (_, None, Label::Number(amount)) => *amount as f32,
                (Labels::TwoClasses(positive), ..) if !positive.is_empty() => positive.contains(label).into(),
                (_, class, _) => (class.as_ref() == Some(label)).into(),
            };
            let residual = example
                .base_predictions
                .get(index)
                .map_or(f32::NAN, |base_prediction| value - part.expectation(base_prediction));
            if let Some(first_labels) = &mut self.first_labels {
                first_labels.push((example.row.clone(), example.time, value));
            } else if !is_outlier {
                let outcome =
                    Mean { rows: 1.0, label: value, residual: if residual.is_finite() { residual } else { 0.0 } };
                part.history.add(&example.row, example.time, outcome, self.fitted.horizon);
            }
            match example.inputs.get(index) {
                Some(inputs) => table.push(inputs, value, weight, residual),
                None => table.push(
                    &Inputs::without_history(&example.row, example.time, &self.fitted.columns),
                    value,
                    weight,
                    residual,
                ),
            }
        }
        self.fresh_rows += 1;
        if self.first_labels.as_ref().is_some_and(|labels| labels.len() >= HELD_LABELS) {
            self.stop_holding_labels();
        }
        if growing == Growing::Never && self.is_due() {
            self.review_labels();
            self.fresh_rows = 0;
        }
    }

    /// Lets the first labels into the history, but for any that have turned out to be an outlier.
    pub fn stop_holding_labels(&mut self) {
        let Some(first_labels) = self.first_labels.take() else { return };
        self.review_labels();
        for (row, time, label) in first_labels {
            if self.is_ordinary(label) {
                let outcome = Mean { rows: 1.0, label, residual: 0.0 };
                self.fitted.parts[0].history.add(&row, time, outcome, self.fitted.horizon);
            }
        }
    }

    fn ordinary(&self) -> Option<(f32, f32)> {
        let (low, high) = self.ordinary?;
        let (least, greatest) = self.explained.unwrap_or((low, high));
        Some((low.min(least), high.max(greatest)))
    }

    fn is_ordinary(&self, amount: f32) -> bool {
        self.ordinary().is_none_or(|(low, high)| (low..=high).contains(&amount))
    }

    fn note_class(&mut self, label: &Label) {
        let parts = &self.fitted.parts;
        let class = match &self.labels {
            Labels::TwoClasses(positive) if parts.is_empty() => positive.first().unwrap_or(label),
            Labels::ManyClasses
                if parts.len() < MOST_PARTS && parts.iter().all(|part| part.class.as_ref() != Some(label)) =>
            {
                label
            }
            _ => return,
        };
        self.add_part(Part { class: Some(class.clone()), ..Part::default() });
    }

    /// Says whether the label is an outlier.
    fn note_amount(&mut self, label: &Label) -> bool {
        let (Labels::Amounts { drops_outliers: true }, &Label::Number(amount)) = (&self.labels, label) else {
            return false;
        };
        let amount = amount as f32;
        if self.recent_labels.len() == RECENT_LABELS {
            self.recent_labels.pop_front();
        }
        self.recent_labels.push_back(amount);
        let is_outlier = !self.is_ordinary(amount);
        self.outliers += usize::from(is_outlier);
        if self.outliers == OUTLIERS_BEFORE_REVIEW {
            self.review_labels();
        }
        is_outlier
    }

    fn review_labels(&mut self) {
        self.outliers = 0;
        if self.labels != (Labels::Amounts { drops_outliers: true }) {
            return;
        }
        let range = |labels: &mut dyn Iterator<Item = &f32>| {
            let mut sorted: Vec<f64> = labels.copied().map(f64::from).collect();
            sorted.sort_unstable_by(f64::total_cmp);
            ordinary_range(&sorted).filter(|(low, high)| low < high)
        };
        let labels = &self.tables[0].labels;
        let overall = range(&mut labels.iter().step_by(labels.len() / LABELS_SAMPLED + 1));
        let recent = range(&mut self.recent_labels.iter()).or(overall);
        self.ordinary = overall.zip(recent).map(|(a, b)| (a.0.min(b.0) as f32, a.1.max(b.1) as f32));
    }

    /// How many more rows make the forests due.
    pub fn rows_until_due(&self) -> usize {
        let rows = self.tables.first().map_or(0, Table::len);
        let grown_on = rows.saturating_sub(self.fresh_rows);
        let step = (grown_on / GROWTH_PART).max((grown_on / EARLY_GROWTH_PART).min(EARLY_STEP)).max(FIRST_ROWS);
        step.saturating_sub(self.fresh_rows)
    }

    /// The most memory that the histories and the forests' rows take, as they are now.
    pub fn peak_bytes(&self) -> usize {
        let histories = self.fitted.parts.iter().map(|part| part.history.bytes);
        histories.chain(self.tables.iter().map(Table::peak_bytes)).sum()
    }

    pub fn has_forests(&self) -> bool {
        self.fitted.parts.iter().any(|part| part.ensemble.is_some())
    }

    fn is_due(&self) -> bool {
        self.rows_until_due() == 0 && self.first_labels.is_none()
    }

    /// Takes in forests that have been grown beside, and grows new ones if they are due.
    pub fn tend(&mut self, growing: Growing) {
        if let Some(thread) = self.growing.take_if(|thread| thread.is_finished() || growing == Growing::Now) {
            self.adopt(thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
        }
        if self.is_due() && self.growing.is_none() {
            self.grow(growing);
        }
    }

    pub fn grow(&mut self, growing: Growing) {
        if growing == Growing::Never {
            return;
        }
        let unseen_rows = std::mem::take(&mut self.fresh_rows);
        self.review_labels();
        let count = self.tables.len();
        let ordinary = self.ordinary();
        let is_quick = self.tables.iter().map(Table::len).sum::<usize>() < QUICK_ROWS;
        let training_set = |(table, part): (&mut Table, &Part)| {
            table.trim(count);
            let predecessor = part.ensemble.clone().map(|ensemble| Predecessor { ensemble, unseen_rows });
            TrainingSet::new(table, &self.fitted.columns, self.aim, ordinary, predecessor)
        };
        if growing == Growing::Now || is_quick {
            let ensembles = self
                .tables
                .iter_mut()
                .zip(&self.fitted.parts)
                .map(training_set)
                .map(|training_set| training_set.grow(true))
                .collect();
            return self.adopt(ensembles);
        }
        let training_sets: Vec<TrainingSet> =
            self.tables.iter_mut().zip(&self.fitted.parts).map(training_set).collect();
        let grow = move || training_sets.iter().map(|training_set| training_set.grow(false)).collect();
        // If no thread is to be had, the last forests serve until the next are due.
        self.growing = std::thread::Builder::new().name("forests".into()).spawn(grow).ok();
    }

    fn adopt(&mut self, ensembles: Vec<Ensemble>) {
        for (part, ensemble) in self.fitted.parts.iter_mut().zip(ensembles).filter(|(_, ensemble)| ensemble.is_sound())
        {
            part.ensemble = Some(Arc::new(ensemble));
        }
    }

    /// Says how far the whole model was off on the rows that were learned last. Intervals lie about that, and not about
    /// the forests' mean.
    pub fn note_residuals(&mut self, residuals: impl DoubleEndedIterator<Item = Option<f64>>) {
        let Some(table) = self.tables.first_mut() else { return };
        for (kept, residual) in table.residuals.iter_mut().rev().zip(residuals.rev()) {
            *kept = residual.map_or(f32::NAN, |residual| residual as f32);
        }
    }

    /// Later forests are grown on no more than the newest `rows` rows.
    pub fn keep_rows(&mut self, rows: usize) {
        for table in self.tables.iter_mut().filter(|table| table.len() > rows.saturating_add(rows / 8)) {
            table.keep(rows);
        }
    }
}
