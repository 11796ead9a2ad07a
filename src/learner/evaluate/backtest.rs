//! A backtest: each block of rows is scored by the model as it would have been then, and only later learned.

use std::fmt;
use std::ops::ControlFlow;
use std::str::FromStr;
use std::time::Duration;

use super::calibration::Residual;
use super::evaluator::{Held, Scored, Scorer};
use crate::error::Error;
use crate::features::{Growing, PendingExample, Waiting};
use crate::learner::admit::joining::LabelDues;
use crate::learner::engine::Learner;
use crate::learner::fit::optimiser::Optimiser;
use crate::learner::online::stream::Stream;
use crate::learner::options::{Options, Window};
use crate::rows::{Millis, PackedRows, Run, millis};
use crate::spelling::option;
use crate::store::Commit;

/// The rows that are scored before any of them is learned.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Block {
    /// This many, in the order of the input.
    Rows(usize),
    /// Those of this long a time, counted from 1970, so that days are cut at midnight in UTC.
    Time(Duration),
}

impl FromStr for Block {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.parse() {
            Ok(Window::Rows(rows)) => Ok(Self::Rows(rows.try_into().unwrap_or(usize::MAX))),
            Ok(Window::Age(time)) => Ok(Self::Time(time)),
            _ => Err("expected a number of rows such as 100, or a duration such as 1d".into()),
        }
    }
}

impl fmt::Display for Block {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Rows(rows) => rows.fmt(f),
            Self::Time(time) => humantime::format_duration(*time).fmt(f),
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Backtest {
    pub block: Block,
    /// The first this many rows are learned, and left out of the figures.
    pub skip: u64,
    /// How long after its row's time a label is known.
    pub label_delay: Option<Duration>,
    pub keeps_predictions: bool,
}

/// When a row's label is known.
enum Lateness {
    /// This long after the row's time.
    After(Millis),
    Joined(LabelDues),
}

impl Learner {
    pub(crate) fn for_backtest(options: Options, backtest: Backtest) -> Self {
        let mut learner = Self::new(options);
        if let Block::Rows(rows) = backtest.block {
            learner.intake.cut_into_blocks_of(rows);
        }
        learner.stream.evaluator.rows_to_skip = backtest.skip;
        learner.stream.evaluator.predictions = backtest.keeps_predictions.then(Vec::new);
        learner
    }
}

impl Backtest {
    /// Goes through the learner's appended rows. After each block, `watch` is told how many are done, and how many
    /// there are, and may break off.
    /// Returns the predictions if they were asked for, each after its row's number from 0, in the order of scoring.
    pub(crate) fn run(
        self,
        learner: &mut Learner,
        mut watch: impl FnMut(&Learner, usize, usize) -> ControlFlow<()> + Send,
    ) -> Result<Vec<(u64, Scored)>, Error> {
        let mut blocks = learner.take_appended()?;
        check(&blocks, self)?;
        let mut numbers = None;
        if let Block::Time(length) = self.block {
            let (by_time, order) = cut_by_time(blocks, millis(length));
            blocks = by_time;
            numbers = Some(order);
        }
        let lateness = self.lateness(std::mem::take(&mut learner.intake.label_dues), numbers.as_deref());
        learner.optimise(|optimiser| optimiser.judges_on_arrival = lateness.is_none());
        let count = blocks.len();
        // On one of the pool's own threads, or each small step would be handed over and back.
        rayon::scope(|_| {
            for (done, block) in (1..).zip(blocks) {
                match &lateness {
                    Some(lateness) => predict_and_hold(learner, block, lateness),
                    None => predict_and_learn(learner, block),
                }
                learner.intake.check_memory()?;
                if watch(learner, done, count).is_break() {
                    break;
                }
            }
            learn_held(learner, Millis::MAX);
            learner.optimise(Optimiser::catch_up);
            Ok::<_, Error>(())
        })?;
        learner.conclude();
        let number = |order: u64| numbers.as_ref().map_or(order, |numbers| numbers[order as usize]);
        let predictions = learner.stream.evaluator.predictions.take().unwrap_or_default();
        Ok(predictions.into_iter().zip(self.skip..).map(|(scored, order)| (number(order), scored)).collect())
    }

    /// `None` if each label is known as soon as its block has been scored. `order` has the rows' numbers if they are sorted.
    fn lateness(self, mut dues: LabelDues, order: Option<&[u64]>) -> Option<Lateness> {
        if let Some(order) = order.filter(|_| !dues.by_row.is_empty()) {
            dues.by_row = order.iter().map(|&number| dues.by_row[number as usize]).collect();
        }
        let are_late = dues.by_row.iter().any(|&due| due > Millis::MIN);
        self.label_delay.map(|delay| Lateness::After(millis(delay))).or(are_late.then_some(Lateness::Joined(dues)))
    }
}

fn predict_and_learn(learner: &mut Learner, block: Commit) {
    let mut batch = learner.extend(|stream| stream.pipeline.pass_unlabelled(block));
    let examples = std::mem::take(&mut batch.examples);
    let residuals = learner.stream.score(batch);
    learn(learner, examples.iter(), &residuals);
}

fn predict_and_hold(learner: &mut Learner, block: Commit, lateness: &Lateness) {
    let first = (learner.stream.row_count() + learner.stream.evaluator.held_rows()) as u64;
    let earliest = block.runs.iter().flat_map(Run::iter).filter_map(|(_, row)| row.time()).min();
    let now = match lateness {
        Lateness::Joined(dues) if !dues.is_by_time => first as Millis,
        _ => earliest.unwrap_or(Millis::MIN),
    };
    learn_held(learner, now);

    let batch = learner.extend(|stream| stream.pipeline.pass_unlabelled(block));
    learner.stream.follow_columns();
    let Stream { options, task, pipeline, follower, evaluator, .. } = &mut learner.stream;
    let scorer = Scorer { options, task: *task, pipeline, solution: &follower.solution };
    let mut rows = PackedRows::default();
    for run in &batch.runs {
        rows.push(run.clone());
    }
    rows.patch(0, |run| scorer.solution.cleaning.patch(run));
    let mut residuals = evaluator.predict(&scorer, &rows, 0, &batch.naive_forecasts).into_iter();
    let mut examples = batch.examples.into_iter();
    let losses = learner.optimiser.losses(&rows, 0);
    for (row, losses) in
        Waiting::all(batch.runs, first).into_iter().zip(losses.chunks(learner.optimiser.candidates.len()))
    {
        let due = match lateness {
            Lateness::After(delay) => row.time().unwrap_or(now).saturating_add(*delay),
            Lateness::Joined(dues) => dues.by_row[row.number as usize],
        };
        evaluator
            .hold(due, Held { row, losses: losses.to_vec(), residual: residuals.next(), example: examples.next() });
    }
}

/// Learns the rows whose labels are known by `now`.
fn learn_held(learner: &mut Learner, now: Millis) {
    let known = learner.stream.evaluator.release(now);
    if known.is_empty() {
        return;
    }
    learner.optimiser.reweigh(known.iter().map(|held| &held.losses[..]));
    let runs = Run::copies_of(known.iter().map(|held| held.row.row()));
    let residuals: Vec<_> = known.iter().filter_map(|held| held.residual).collect();
    learner.stream.evaluator.reveal(learner.stream.task, runs.iter(), &residuals);
    learner.stream.add_pending(runs);
    learn(learner, known.iter().flat_map(|held| &held.example), &residuals);
}

/// Learns the pending rows, and tells the transformer their labels.
fn learn<'a>(learner: &mut Learner, examples: impl Iterator<Item = &'a PendingExample>, residuals: &[Residual]) {
    if let Some(transformer) = learner.stream.pipeline.transformer_mut() {
        for example in examples {
            transformer.learn(example, Growing::Now);
        }
    }
    learner.catch_up();
    learner.stream.tend_forests(residuals, Growing::Now);
}

fn check(blocks: &[Commit], backtest: Backtest) -> Result<(), Error> {
    let runs = || blocks.iter().flat_map(|block| &block.runs);
    let rows: usize = runs().map(Run::len).sum();
    if backtest.skip >= rows as u64 {
        let skip = option("skip");
        return Err(Error::Unlearnable(format!("{skip} is {}, which leaves none of the {rows} rows", backtest.skip)));
    }
    let needs_times = match backtest {
        Backtest { block: Block::Time(_), .. } => option("block"),
        Backtest { label_delay: Some(_), .. } => option("label_delay"),
        _ => return Ok(()),
    };
    match runs().flat_map(Run::iter).filter(|(_, row)| row.time().is_none()).count() {
        0 => Ok(()),
        // Such rows are scored first, when nothing is known that they might not have known.
        untimed if untimed < rows && matches!(backtest.block, Block::Time(_)) => {
            tracing::warn!("{untimed} rows have no time, and are replayed before all others");
            Ok(())
        }
        untimed if untimed < rows => Ok(()),
        _ => Err(Error::Unlearnable(format!(
            "a duration for {needs_times} needs the rows' times, and none has one; name them with {}",
            option("time_column")
        ))),
    }
}

/// The rows in the order of time, cut at each multiple of `length`, and their numbers in that order.
fn cut_by_time(commits: Vec<Commit>, length: Millis) -> (Vec<Commit>, Vec<u64>) {
    let mut all = Commit::default();
    for commit in commits {
        all.append(commit);
    }
    let mut rows = Waiting::all(all.runs, 0);
    rows.sort_by_key(Waiting::time);
    let period = |row: &Waiting| row.time().map(|time| time.div_euclid(length));
    let mut blocks: Vec<_> = rows
        .chunk_by(|a, b| period(a) == period(b))
        .map(|block| Commit::of(Run::copies_of(block.iter().map(Waiting::row))))
        .collect();
    blocks[0].vocabulary = all.vocabulary;
    (blocks, rows.iter().map(|row| row.number).collect())
}
