//! Which labels may enter. A row is checked before it is stored, so a stray label cannot change the task.

use super::recent_labels::RecentLabels;
use super::synonyms::{same_answer, same_letters, same_negative};
use crate::learner::options::{ClassWeights, Options};
use crate::model::Task;
use crate::rows::{Batch, BatchRow, Cause, Fault, Label, LabelCode, limits, quoted};
use crate::spelling::{OptionName, option};
use crate::warnings::Warnings;

const LABELS_SHOWN: usize = 10;
/// More whole numbers than this are more often amounts than classes. Fewer would doubt digits and months.
const MOST_NUMBERED_CLASSES: usize = 20;
/// The kind of warning about labels that may be one class.
const SPELLING: &str = "label_spelling";

const CLASSES: OptionName = option("classes");
const POSITIVE: OptionName = option("positive");
const BINARY: OptionName = option("task").set_to("binary");
const MULTICLASS: OptionName = option("task").set_to("multiclass");
const REGRESSION: OptionName = option("task").set_to("regression");

#[derive(Clone, Debug)]
pub struct LabelValidator {
    /// `None` while it is still to be told from the labels.
    task: Option<Task>,
    /// Whether the task was settled with no word from the user.
    is_guessed: bool,
    positive: Vec<Label>,
    /// Whether the user has named every class.
    is_pinned: bool,
    /// The labels that have been let in or pinned, in order.
    known: Vec<Label>,
    /// Whether 0 and -1 have been seen in turns, so that they are two classes.
    has_two_negatives: bool,
    warnings: Warnings,
}

/// Checks the rows of one batch.
pub struct BatchGate<'a> {
    validator: &'a mut LabelValidator,
    passed: RecentLabels,
}

impl BatchGate<'_> {
    /// Lets a row in if its label fits, and if `has_room` agrees, which is told how many heads the model would
    /// then have. Only a row that is let in can add a class.
    #[inline(always)]
    pub fn admit(&mut self, row: BatchRow<'_>, has_room: impl FnOnce(usize) -> Result<(), Fault>) -> Result<(), Fault> {
        let code = row.label_code().ok_or_else(Fault::no_label)?;
        let is_amount = self.validator.task == Some(Task::Regression) && code.number().is_some();
        if is_amount || self.passed.contains(code) {
            return has_room(self.validator.heads());
        }
        self.admit_unseen(row, has_room)?;
        self.passed.insert(code);
        Ok(())
    }

    /// The same for a row of any batch.
    #[inline(never)]
    pub fn admit_unseen(
        &mut self,
        row: BatchRow<'_>,
        has_room: impl FnOnce(usize) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        let label = row.label().ok_or_else(Fault::no_label)?;
        let new_place = self.validator.check(&label, Seen::in_row(row))?;
        has_room(self.validator.heads_for(self.validator.known.len() + usize::from(new_place.is_some())))?;
        if let Some(place) = new_place {
            self.validator.known.insert(place, label);
        }
        Ok(())
    }

    /// Checks the label, if it has one, of a row that will not be learned now.
    pub fn check(&self, row: BatchRow<'_>) -> Result<(), Fault> {
        row.label().map_or(Ok(()), |label| self.validator.check(&label, Seen::in_row(row)).map(|_| ()))
    }
}

/// Where a label stands, which decides how far it is trusted.
#[derive(Clone, Copy, PartialEq)]
enum Seen {
    AloneOnItsLine,
    InARow,
    InTheStore,
}

impl Seen {
    fn in_row(row: BatchRow<'_>) -> Self {
        if row.lone_word { Self::AloneOnItsLine } else { Self::InARow }
    }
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

/// Each label of a batch in the order of its first row, and whether that row is a lone word.
fn distinct_labels(batch: &Batch) -> Vec<(LabelCode, Label, bool)> {
    let mut seen = foldhash::HashSet::default();
    let mut recent = RecentLabels::new();
    let first_rows = batch.labels().filter(|&(code, _)| recent.insert(code) && seen.insert(code));
    first_rows.map(|(code, is_alone)| (code, batch.label(code), is_alone)).collect()
}

impl LabelValidator {
    pub fn new(options: &Options) -> Self {
        let mut known = options.classes.clone();
        known.sort_by(Label::order);
        known.dedup();
        let has_positive = !options.positive.is_empty();
        let implied =
            if options.loss.is_regression() { Some(Task::Regression) } else { has_positive.then_some(Task::Binary) };
        Self {
            task: options.task.or(implied),
            is_guessed: false,
            positive: options.positive.clone(),
            is_pinned: !known.is_empty(),
            known,
            has_two_negatives: false,
            warnings: options.table.warnings.clone(),
        }
    }

    pub fn class_count(&self) -> usize {
        self.known.len()
    }

    /// How many linear functions the model has.
    #[inline]
    pub fn heads(&self) -> usize {
        self.heads_for(self.known.len())
    }

    fn heads_for(&self, classes: usize) -> usize {
        match self.task {
            Some(Task::Multiclass) => classes,
            None if classes > 2 => classes,
            _ => 1,
        }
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
        if !self.positive.is_empty() && !self.known.iter().any(|label| options.positive.contains(label)) {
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

    /// Warns of a finished set of labels that may not be the classes that they were taken for.
    pub fn warn_of_oddities(&self) {
        if self.task.is_some() || self.is_pinned {
            return;
        }
        let count = self.known.len();
        if count > MOST_NUMBERED_CLASSES && self.known.iter().all(is_number) {
            let message = format_args!(
                "the labels are {count} different whole numbers, and each is taken for a class; \
                 use {REGRESSION} if they are amounts, or {MULTICLASS} if they are classes"
            );
            self.warnings.add("amounts", "", message);
        }
        if self.known == [-1, 0, 1].map(Label::from) {
            let message = format_args!(
                "the labels -1, 0 and 1 are taken for three classes; \
                 use {POSITIVE} 1 if -1 and 0 are the same, or {MULTICLASS} if they are not"
            );
            self.warnings.add(SPELLING, "negative", message);
        }
    }

    /// Gives labels that are plainly a known class the spelling of that class. Call it ahead of [`Self::for_batch`].
    pub fn respell(&mut self, batch: &mut Batch) {
        if self.task == Some(Task::Regression) {
            return;
        }
        let mut classes = self.known.clone();
        classes.extend(self.positive.iter().filter(|label| !self.known.contains(label)).cloned());
        for (code, label, is_alone) in distinct_labels(batch) {
            if classes.contains(&label) {
                continue;
            }
            let same = self.same_class(&label, &classes).or_else(|| self.other_negative(&label, &classes, batch));
            if let Some(same) = &same {
                batch.replace_label(code, same);
            }
            let label = same.unwrap_or(label);
            // A later row of this batch may spell this label anew.
            if !is_alone && !classes.contains(&label) && self.may_join(&label, &classes) {
                classes.push(label);
            }
        }
    }

    fn may_join(&self, label: &Label, classes: &[Label]) -> bool {
        let most = if self.task == Some(Task::Binary) && self.positive.is_empty() { 2 } else { limits::CLASSES };
        !self.is_pinned
            && classes.len() < most
            && classes.first().is_none_or(|first| is_number(first) == is_number(label))
    }

    fn same_class(&self, label: &Label, classes: &[Label]) -> Option<Label> {
        let Some(same) = same_letters(label, classes) else { return same_answer(label, classes) };
        // Among many classes, `a` and `A` may well be two.
        if self.task != Some(Task::Binary) && label.to_string().chars().count() == 1 {
            let message = format_args!(
                "the labels {} and {} are taken for two classes; name the classes in {CLASSES} to settle it",
                shown(same),
                shown(label)
            );
            self.warnings.add(SPELLING, "case", message);
            return None;
        }
        Some(same.clone())
    }

    /// Takes -1 for 0, or 0 for -1, where a binary task has changed from one to the other.
    fn other_negative(&mut self, label: &Label, classes: &[Label], batch: &Batch) -> Option<Label> {
        if self.task != Some(Task::Binary) || self.is_pinned || !self.positive.is_empty() {
            return None;
        }
        let mut sorted = classes.to_vec();
        sorted.sort_by(Label::order);
        let same = same_negative(label, &sorted)?;
        let mut from_the_change = batch.rows().filter_map(|row| row.label()).skip_while(|other| other != label);
        self.has_two_negatives |= from_the_change.any(|other| other == *same);
        if self.has_two_negatives {
            return None;
        }
        let message = format_args!(
            "the label {} is stored as {}, the negative class; use {MULTICLASS} if it is a class of its own, \
             or {CLASSES} to reject it",
            shown(label),
            shown(same)
        );
        self.warnings.add(SPELLING, "negative", message);
        Some(same.clone())
    }

    /// Forgets the classes that the user has not named, so that [`Self::admit_stored`] can bring back those that are left.
    pub fn forget_classes(&mut self) {
        if !self.is_pinned {
            self.known.clear();
            self.has_two_negatives = false;
        }
    }

    /// Takes over from a copy that has let more rows in. The original must have gained no class meanwhile.
    pub fn catch_up_with(&mut self, copy: Self) {
        *self = Self { has_two_negatives: self.has_two_negatives || copy.has_two_negatives, ..copy };
    }

    pub fn for_batch(&mut self) -> BatchGate<'_> {
        BatchGate { validator: self, passed: RecentLabels::new() }
    }

    /// Checks a label that is already stored. It passed once, so only the task can rule it out.
    pub fn admit_stored(&mut self, label: Label) -> Result<(), Fault> {
        if let Some(place) = self.check(&label, Seen::InTheStore)? {
            self.known.insert(place, label);
        }
        Ok(())
    }

    /// Returns the label's place among the classes, if it would be a new one.
    fn check(&self, label: &Label, seen: Seen) -> Result<Option<usize>, Fault> {
        if self.task == Some(Task::Regression) {
            if !is_number(label) {
                let message = format!("the label {} is not a number, which regression needs", shown(label));
                return Err(Cause::Label.fault(message));
            }
        } else if let Err(place) = self.known.binary_search_by(|known| known.order(label)) {
            self.check_new_class(label, seen)?;
            return Ok(Some(place));
        }
        Ok(None)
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
        if self.task == Some(Task::Binary) && self.positive.is_empty() && self.known.len() == 2 {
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
