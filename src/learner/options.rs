//! What the user asks of a learner.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use serde_json::{Value, json};

use crate::format::TableOptions;
use crate::model::Task;
use crate::problem::{Constraint, FeasibleSet, Loss, Penalty};
use crate::rows::{Dictionary, Feature, Label};
use crate::solver::{Preset, Settings};

/// Which rows are trained on. The store keeps all of them regardless.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Window {
    #[default]
    All,
    Rows(u64),
    Age(Duration),
    /// Several windows at once, blended by how well each has been predicting.
    Auto,
}

impl FromStr for Window {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match (text, text.parse(), humantime::parse_duration(text)) {
            ("all", ..) => Ok(Self::All),
            ("auto", ..) => Ok(Self::Auto),
            (_, Ok(rows @ 1..), _) => Ok(Self::Rows(rows)),
            (.., Ok(age)) if age.as_millis() > 0 => Ok(Self::Age(age)),
            _ => Err("expected all, auto, a number of rows such as 100000, or a duration such as 30d".into()),
        }
    }
}

impl fmt::Display for Window {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::All => f.write_str("all"),
            Self::Auto => f.write_str("auto"),
            Self::Rows(rows) => rows.fmt(f),
            Self::Age(age) => humantime::format_duration(*age).fmt(f),
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum ClassWeights {
    /// Factors for some labels. The others keep 1.
    Given(Vec<(Label, f64)>),
    /// Each class gets the same total weight.
    Balanced,
}

#[derive(Clone, Debug)]
pub struct Options {
    /// If unset, it follows from the loss and the labels.
    pub task: Option<Task>,
    pub loss: Loss,
    pub l2: Penalty,
    pub intercept: bool,
    pub constraint: Constraint,
    /// Features whose weights have a range of their own.
    pub bounds: Vec<(String, (f64, f64))>,
    /// The labels that count as positive. If empty, the one that sorts last does.
    pub positive: Vec<Label>,
    /// The only labels that are taken. If empty, any are.
    pub classes: Vec<Label>,
    pub class_weights: ClassWeights,
    pub window: Window,
    pub solver: Settings,
    /// Recorded in the model, so that new rows can be read as the training rows were.
    pub table: TableOptions,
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
            solver: Settings::of(Preset::Practical),
            table: TableOptions::default(),
        }
    }
}

impl Options {
    /// Refuses options that contradict each other.
    pub fn check(&self) -> Result<(), String> {
        let regression = self.loss.is_regression();
        let has_class_options = !self.positive.is_empty()
            || !self.classes.is_empty()
            || self.class_weights != ClassWeights::Given(Vec::new());
        let is_binary = self.task == Some(Task::Binary) && self.positive.is_empty();
        let refusal = if self.task.is_some_and(|task| (task == Task::Regression) != regression) {
            "--task and --loss disagree: hinge, squared-hinge and logistic are for classes; squared, absolute, huber and quantile are for regression"
        } else if regression && has_class_options {
            "--positive, --classes and --class-weight do not apply to regression"
        } else if self.task == Some(Task::Multiclass) && !self.positive.is_empty() {
            "--positive makes a binary task, so it cannot go with --task multiclass"
        } else if self.classes.len() == 1 || (is_binary && self.classes.len() > 2) {
            "--classes needs two labels, or more with --task multiclass or --positive"
        } else if !self.classes.is_empty() && !self.positive.iter().all(|label| self.classes.contains(label)) {
            "every --positive label must be one of --classes"
        } else if !self.bounds.is_empty() && self.constraint.range().is_none() {
            "--bound cannot go with a ball; use it alone, or with --constraint box:LO:HI or nonnegative"
        } else {
            return Ok(());
        };
        Err(refusal.into())
    }

    pub fn feasible_set(&self, features: &Dictionary) -> FeasibleSet {
        let own_range = |(name, range): &(String, _)| Some((features.column(Feature::parse(name))? as usize, *range));
        FeasibleSet::new(self.constraint, features.len(), &self.bounds.iter().filter_map(own_range).collect::<Vec<_>>())
    }

    /// The options under their config keys.
    pub fn describe(&self) -> Value {
        let mut all = self.describe_problem();
        all.extend([json!(self.solver), json!(self.table)].iter().filter_map(Value::as_object).flat_map(Clone::clone));
        all.into()
    }

    /// The options that decide the optimum. A checkpoint is resumed only if these are the same.
    pub fn describe_problem(&self) -> serde_json::Map<String, Value> {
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
        entries.into_iter().chain(parameter).map(|(key, value)| (key.to_owned(), value)).collect()
    }
}
