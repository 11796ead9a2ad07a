//! Options with every default filled in.

use std::time::Duration;

use serde_json::{Value, json};

use super::window::Window;
use crate::features::OutlyingLabels;
use crate::format::TableOptions;
use crate::model::Task;
use crate::problem::{Constraint, FeasibleSet, Loss, Penalty};
use crate::rows::{Dictionary, Feature, Label, limits};
use crate::solver::{Preset, Settings};

/// Factors on the weights of each class's rows.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum ClassWeights {
    /// Factors for some labels. The others keep 1.
    Given(Vec<(Label, f64)>),
    /// Each class gets the same total weight.
    Balanced,
}

/// What to learn, and how. A value of this type has been checked.
///
/// The default is a classifier under the hinge loss, with an intercept and a penalty chosen from the data.
/// [`Options::builder`] makes any other.
#[derive(Clone, Debug)]
pub struct Options {
    /// If unset, it follows from the loss and the labels.
    pub(crate) task: Option<Task>,
    pub(crate) loss: Loss,
    pub(crate) l2: Penalty,
    pub(crate) intercept: bool,
    pub(crate) constraint: Constraint,
    /// Features whose weights have a range of their own.
    pub(crate) bounds: Vec<(String, (f64, f64))>,
    /// The labels that count as positive. If empty, the one that sorts last does.
    pub(crate) positive: Vec<Label>,
    /// The only labels that are taken. If empty, any are.
    pub(crate) classes: Vec<Label>,
    pub(crate) class_weights: ClassWeights,
    pub(crate) window: Window,
    /// How far ahead rows are predicted.
    pub(crate) horizon: Option<Duration>,
    /// The share of labels that a prediction's interval should hold.
    pub(crate) interval: Option<f64>,
    /// How long a row is held for its label, and the label that it then gets.
    pub(crate) label_timeout: Option<Duration>,
    pub(crate) default_label: Option<Label>,
    pub(crate) max_features: usize,
    /// In bytes. If unset, it is a share of what the machine has.
    pub(crate) max_memory: Option<u64>,
    pub(crate) solver: Settings,
    /// Recorded in the model, so that new rows can be read as the training rows were.
    pub(crate) table: TableOptions,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            task: None,
            loss: Loss::Hinge,
            l2: Penalty::Auto,
            intercept: true,
            constraint: Constraint::None,
            bounds: Vec::new(),
            positive: Vec::new(),
            classes: Vec::new(),
            class_weights: ClassWeights::Given(Vec::new()),
            window: Window::All,
            horizon: None,
            interval: None,
            label_timeout: None,
            default_label: None,
            max_features: limits::DISTINCT_FEATURES,
            max_memory: None,
            solver: Settings::of(Preset::Practical),
            table: TableOptions::default(),
        }
    }
}

impl Options {
    /// `None` where rows are taken as they are, because a number for `l2` states one exact objective.
    pub(crate) fn cleaning(&self) -> Option<OutlyingLabels> {
        (self.l2 == Penalty::Auto).then_some(match self.loss {
            Loss::Squared => OutlyingLabels::LeaveOut,
            Loss::Absolute | Loss::Huber(_) => OutlyingLabels::Clip,
            // An extreme quantile is asked for precisely to follow the extremes.
            Loss::Quantile(level) if (0.05..=0.95).contains(&level) => OutlyingLabels::Clip,
            _ => OutlyingLabels::Keep,
        })
    }

    pub(crate) fn feasible_set(&self, features: &Dictionary) -> FeasibleSet {
        FeasibleSet::new(self.constraint, features.len(), &self.own_ranges(features))
    }

    /// The columns whose weights have a range of their own.
    pub(crate) fn own_ranges(&self, features: &Dictionary) -> Vec<(usize, (f64, f64))> {
        let own_range = |(name, range): &(String, _)| Some((features.column(Feature::parse(name))? as usize, *range));
        self.bounds.iter().filter_map(own_range).collect()
    }

    /// The options under their config keys.
    pub(crate) fn describe(&self) -> Value {
        let mut all = self.describe_problem();
        all.extend([json!(self.solver), json!(self.table)].iter().filter_map(Value::as_object).flat_map(Clone::clone));
        all.extend(self.table.date_order.get().map(|order| ("date_order".to_owned(), json!(order))));
        let timeout = self.label_timeout.map(|timeout| json!(humantime::format_duration(timeout).to_string()));
        all.extend(timeout.map(|timeout| ("label_timeout".to_owned(), timeout)));
        all.extend(self.default_label.iter().map(|label| ("default_label".to_owned(), json!(label))));
        all.into()
    }

    /// The options that decide the optimum. A checkpoint is resumed only if these are the same.
    pub(crate) fn describe_problem(&self) -> serde_json::Map<String, Value> {
        let class_weights = match &self.class_weights {
            ClassWeights::Balanced => vec!["balanced".to_owned()],
            ClassWeights::Given(given) => given.iter().map(|(label, weight)| format!("{label}={weight}")).collect(),
        };
        let entries = [
            ("task", json!(self.task)),
            ("loss", json!(self.loss.name())),
            ("l2", if let Penalty::Fixed(l2) = self.l2 { json!(l2) } else { json!("auto") }),
            ("no_intercept", json!(!self.intercept)),
            ("constraint", json!(self.constraint.to_string())),
            ("bound", self.bounds.iter().map(|(name, (low, high))| format!("{name}:{low}:{high}")).collect()),
            ("positive", json!(self.positive)),
            ("classes", json!(self.classes)),
            ("class_weight", json!(class_weights)),
            ("window", json!(self.window.to_string())),
        ];
        let parameter = match self.loss {
            Loss::Huber(delta) => Some(("huber_delta", json!(delta))),
            Loss::Quantile(level) => Some(("quantile", json!(level))),
            _ => None,
        };
        let table = &self.table;
        let list = |names: &Vec<String>| (!names.is_empty()).then(|| json!(names));
        let making = [
            ("auto", table.auto.then_some(json!(true))),
            ("key_columns", list(&table.key_columns)),
            ("horizon", self.horizon.map(|horizon| json!(humantime::format_duration(horizon).to_string()))),
            ("categorical", list(&table.categorical)),
            ("ignore", list(&table.ignore)),
            ("cross", list(&table.cross)),
            ("interval", self.interval.map(|level| json!(level))),
        ];
        let making = making.into_iter().filter_map(|(key, value)| Some((key, value?)));
        entries.into_iter().chain(parameter).chain(making).map(|(key, value)| (key.to_owned(), value)).collect()
    }
}
