//! Which labels may enter. A row is checked before it is stored, so a stray label cannot change the task.

use super::options::{ClassWeights, Options};
use crate::model::Task;
use crate::rows::{BatchRow, Cause, Fault, Label, LabelCode, limits, quoted};
use crate::spelling::{OptionName, option};

/// Most rows repeat one of the first few labels of their batch, and need no second look.
const REMEMBERED_LABELS: usize = 16;
const LABELS_SHOWN: usize = 10;

const CLASSES: OptionName = option("classes");
const POSITIVE: OptionName = option("positive");
const BINARY: OptionName = option("task").set_to("binary");
const MULTICLASS: OptionName = option("task").set_to("multiclass");
const REGRESSION: OptionName = option("task").set_to("regression");

#[derive(Clone, Debug, PartialEq)]
pub struct Gate {
    /// `None` while it is still to be told from the labels.
    task: Option<Task>,
    /// Whether the task was settled with no word from the user.
    is_guessed: bool,
    has_positive: bool,
    /// Whether the user has named every class.
    is_pinned: bool,
    /// The labels that have been let in or pinned, in order.
    known: Vec<Label>,
}

/// Where a label stands, which decides how far it is trusted.
#[derive(Clone, Copy, PartialEq)]
enum Seen {
    AloneOnItsLine,
    InARow,
    InTheStore,
}

fn is_number(label: &Label) -> bool {
    matches!(label, Label::Number(_))
}

fn is_fraction(label: &Label) -> bool {
    matches!(label, Label::Number(number) if number.fract() != 0.0)
}

fn shown(label: &Label) -> String {
    quoted(label.to_string())
}

impl Gate {
    pub fn new(options: &Options) -> Self {
        let mut known = options.classes.clone();
        known.sort_by(Label::order);
        known.dedup();
        let has_positive = !options.positive.is_empty();
        let implied =
            if options.loss.is_regression() { Some(Task::Regression) } else { has_positive.then_some(Task::Binary) };
        Self { task: options.task.or(implied), is_guessed: false, has_positive, is_pinned: !known.is_empty(), known }
    }

    /// The task or, while that is open, the one that the labels so far suggest.
    pub fn task_so_far(&self) -> Task {
        self.task.unwrap_or(if self.known.len() > 2 { Task::Multiclass } else { Task::Binary })
    }

    /// Fixes the task, if it was open, by the labels let in so far.
    pub fn settle_task(&mut self) -> Task {
        self.is_guessed |= self.task.is_none();
        *self.task.insert(self.task_so_far())
    }

    /// Refuses a finished set of rows that leaves a classifier nothing to tell apart.
    pub fn check_classes(&self, options: &Options) -> Result<(), String> {
        if self.task == Some(Task::Regression) {
            return Ok(());
        }
        let known = self.listed();
        if let ClassWeights::Given(given) = &options.class_weights
            && let Some((label, _)) = given.iter().find(|(label, _)| !self.known.contains(label))
        {
            return Err(format!("{} names {}, but the labels are {known}", option("class_weight"), shown(label)));
        }
        if self.has_positive && !self.known.iter().any(|label| options.positive.contains(label)) {
            return Err(format!("no row has a {POSITIVE} label; the labels are {known}"));
        }
        if self.known.len() == 1 {
            return Err(format!(
                "every row has the label {known}, and a classifier needs two classes; \
                 name both in {CLASSES} to train all the same"
            ));
        }
        Ok(())
    }

    fn listed(&self) -> String {
        self.known.iter().take(LABELS_SHOWN).map(shown).collect::<Vec<_>>().join(", ")
    }

    /// A check for the rows of one batch.
    pub fn for_batch(&mut self) -> impl FnMut(BatchRow<'_>) -> Result<(), Fault> {
        let mut passed: Vec<Option<LabelCode>> = Vec::new();
        move |row| {
            if passed.contains(&row.label_code()) {
                return Ok(());
            }
            let label = row.label().ok_or_else(Fault::no_label)?;
            self.admit(label, if row.lone_word { Seen::AloneOnItsLine } else { Seen::InARow })?;
            if passed.len() < REMEMBERED_LABELS {
                passed.push(row.label_code());
            }
            Ok(())
        }
    }

    /// Checks a label that is already stored. It passed once, so only the task can rule it out.
    pub fn admit_stored(&mut self, label: Label) -> Result<(), Fault> {
        self.admit(label, Seen::InTheStore)
    }

    fn admit(&mut self, label: Label, seen: Seen) -> Result<(), Fault> {
        if self.task == Some(Task::Regression) {
            if !is_number(&label) {
                let message = format!("the label {} is not a number, which regression needs", shown(&label));
                return Err(Cause::Label.fault(message));
            }
        } else if let Err(place) = self.known.binary_search_by(|known| known.order(&label)) {
            self.check_new_class(&label, seen)?;
            self.known.insert(place, label);
        }
        Ok(())
    }

    fn check_new_class(&self, label: &Label, seen: Seen) -> Result<(), Fault> {
        let refuse = |message: String| Err(Cause::Class.fault(message));
        let new = shown(label);
        let known = self.listed();
        if self.is_pinned {
            return refuse(format!("the label {new} is not one of {CLASSES} ({known})"));
        }
        if seen == Seen::AloneOnItsLine {
            label.check_alone(&self.known)?;
        }
        if seen != Seen::InTheStore && self.known.first().is_some_and(|first| is_number(first) != is_number(label)) {
            return refuse(format!(
                "the label {new} mixes numbers and text with {known}; if all are meant, name them in {CLASSES}"
            ));
        }
        if self.is_guessed && self.known.len() < 2 && is_fraction(label) {
            return refuse(format!(
                "the label {new} looks like an amount; use {REGRESSION}, or {BINARY} if it is a class"
            ));
        }
        if self.task == Some(Task::Binary) && !self.has_positive && self.known.len() == 2 {
            return refuse(format!(
                "the label {new} is a third class in a binary task of {known}; use {MULTICLASS}, {REGRESSION} or \
                 {POSITIVE} LABEL to accept it, or {CLASSES} A,B to choose the two"
            ));
        }
        if self.task.is_none() && self.known.len() >= 2 && self.known.iter().chain([label]).any(is_fraction) {
            return refuse(format!(
                "the labels {known}, {new} look like amounts; use {REGRESSION}, or {MULTICLASS} if they are classes"
            ));
        }
        if self.known.len() >= limits::CLASSES {
            let limit = limits::CLASSES;
            let message = format!("the label {new} passes the limit of {limit} classes; for amounts use {REGRESSION}");
            return Err(Cause::Limit.fault(message));
        }
        Ok(())
    }
}
