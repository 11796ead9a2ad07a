//! Which labels may enter. A row is checked before it is stored, so a stray label cannot change the task.

use super::Options;
use crate::model::Task;
use crate::rows::{BatchRow, Cause, Fault, Label, LabelCode, limits, quoted};

#[derive(Clone, Debug, PartialEq)]
pub struct Gate {
    /// `None` while it is still to be told from the labels.
    task: Option<Task>,
    /// Whether the task was settled with no word from the user.
    is_guessed: bool,
    has_positive: bool,
    pinned: bool,
    /// The labels that have been let in or pinned, in order.
    known: Vec<Label>,
}

#[derive(Clone, Copy, PartialEq)]
enum Trust {
    LoneWord,
    Row,
    Stored,
}

impl Gate {
    pub fn new(options: &Options) -> Self {
        let mut known = options.classes.clone();
        known.sort_by(Label::order);
        known.dedup();
        let has_positive = !options.positive.is_empty();
        let implied =
            if options.loss.is_regression() { Some(Task::Regression) } else { has_positive.then_some(Task::Binary) };
        Self { task: options.task.or(implied), is_guessed: false, has_positive, pinned: !known.is_empty(), known }
    }

    /// Fixes the task, if it was open, by the labels let in so far.
    pub fn settle_task(&mut self) -> Task {
        self.is_guessed |= self.task.is_none();
        *self.task.get_or_insert(if self.known.len() > 2 { Task::Multiclass } else { Task::Binary })
    }

    /// Refuses a finished set of rows that leaves a classifier nothing to tell apart.
    pub fn check_classes(&self, options: &Options) -> Result<(), String> {
        let positives = self.known.iter().filter(|label| options.positive.contains(label)).count();
        let named = match &options.class_weights {
            super::ClassWeights::Given(given) => {
                given.iter().map(|(label, _)| label).find(|label| !self.known.contains(label))
            }
            super::ClassWeights::Balanced => None,
        };
        match (&self.known[..], named) {
            _ if self.task == Some(Task::Regression) => Ok(()),
            (_, Some(label)) => {
                Err(format!("--class-weight names {}, but the labels are {}", quoted(label.to_string()), self.listed()))
            }
            _ if self.has_positive && positives == 0 => {
                Err(format!("no row has a --positive label; the labels are {}", self.listed()))
            }
            ([_], _) => Err(format!(
                "every row has the label {}, and a classifier needs two classes; name both in --classes to train all the same",
                self.listed()
            )),
            _ => Ok(()),
        }
    }

    fn listed(&self) -> String {
        self.known.iter().take(10).map(|label| quoted(label.to_string())).collect::<Vec<_>>().join(", ")
    }

    /// A check for the rows of one batch.
    pub fn for_batch(&mut self) -> impl FnMut(BatchRow<'_>) -> Result<(), Fault> {
        // Most rows repeat a label that has just passed.
        let mut passed: Vec<Option<LabelCode>> = Vec::new();
        move |row| {
            if passed.contains(&row.label_code()) {
                return Ok(());
            }
            self.admit(
                row.label().ok_or_else(Fault::no_label)?,
                if row.lone_word { Trust::LoneWord } else { Trust::Row },
            )?;
            if passed.len() < 16 {
                passed.push(row.label_code());
            }
            Ok(())
        }
    }

    /// Checks a label that is already stored. It passed once, so only the task can rule it out.
    pub fn admit_stored(&mut self, label: Label) -> Result<(), Fault> {
        self.admit(label, Trust::Stored)
    }

    fn admit(&mut self, label: Label, trust: Trust) -> Result<(), Fault> {
        let is_number = |label: &Label| matches!(label, Label::Number(_));
        let shown = || quoted(label.to_string());
        if self.task == Some(Task::Regression) {
            return is_number(&label).then_some(()).ok_or_else(|| {
                Cause::Label.fault(format!("the label {} is not a number, which regression needs", shown()))
            });
        }
        let Err(place) = self.known.binary_search_by(|known| known.order(&label)) else { return Ok(()) };
        let is_flag = matches!(&label, Label::Text(text) if text == "true" || text == "false");
        let is_fraction = |label: &Label| matches!(label, Label::Number(number) if number.fract() != 0.0);
        let refusal = if self.pinned {
            format!("the label {} is not one of --classes ({})", shown(), self.listed())
        } else if trust == Trust::LoneWord && !is_flag {
            format!(
                "{} is one unknown word; if it is the label of a row with no features, name it in --classes",
                shown()
            )
        } else if trust != Trust::Stored
            && self.known.first().is_some_and(|first| is_number(first) != is_number(&label))
        {
            format!(
                "the label {} mixes numbers and text with {}; if all are meant, name them in --classes",
                shown(),
                self.listed()
            )
        } else if self.is_guessed && self.known.len() < 2 && is_fraction(&label) {
            format!(
                "the label {} looks like an amount; use --task regression, or --task binary if it is a class",
                shown()
            )
        } else if self.task == Some(Task::Binary) && !self.has_positive && self.known.len() == 2 {
            format!(
                "the label {} is a third class in a binary task of {}; use --task multiclass, --task regression or \
                 --positive LABEL to accept it, or --classes A,B to choose the two",
                shown(),
                self.listed()
            )
        } else if self.task.is_none() && self.known.len() >= 2 && self.known.iter().chain([&label]).any(is_fraction) {
            format!(
                "the labels {}, {} look like amounts; use --task regression, or --task multiclass if they are classes",
                self.listed(),
                shown()
            )
        } else if self.known.len() >= limits::CLASSES {
            let message = format!(
                "the label {} passes the limit of {} classes; for amounts use --task regression",
                shown(),
                limits::CLASSES
            );
            return Err(Cause::Limit.fault(message));
        } else {
            self.known.insert(place, label);
            return Ok(());
        };
        Err(Cause::Class.fault(refusal))
    }
}
