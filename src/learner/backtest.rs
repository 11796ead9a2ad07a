//! A backtest: each block of rows is scored by the model as it would have been then, and only later learned.

use std::collections::BTreeMap;
use std::fmt;
use std::ops::ControlFlow;
use std::str::FromStr;
use std::time::Duration;

use super::admit::intake::Intake;
use super::admit::joining::LabelDues;
use super::backlog::Waiting;
use super::calibration::Miss;
use super::engine::{Learner, NOT_ON_LOAN};
use super::made_rows::{Telling, Untold};
use super::optimiser::Optimiser;
use super::options::{Options, Window};
use super::scoring::Scored;
use crate::error::Error;
use crate::features::Growing;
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

/// A row that has been scored, and whose label is not known yet.
struct Unlabelled {
    row: Waiting,
    untold: Option<Untold>,
    losses: Vec<f64>,
    miss: Miss,
}

/// When a row's label is known.
enum Lateness {
    /// This long after the row's time.
    After(Millis),
    Joined(LabelDues),
}

/// By when their labels are known, and then by their order.
type Delayed = BTreeMap<(Millis, u64), Unlabelled>;

impl Learner {
    pub(crate) fn for_backtest(options: Options, backtest: Backtest) -> Self {
        let task = options.task;
        let mut learner = Self::new(options);
        let block_rows = if let Block::Rows(rows) = backtest.block { rows } else { usize::MAX };
        // The learner's options hold a task by now, but one that was not stated stays open for the labels.
        learner.intake = Intake::new(&Options { task, ..learner.options.clone() }, block_rows);
        learner.board.rows_to_skip = backtest.skip;
        learner.board.trail = backtest.keeps_predictions.then(Vec::new);
        learner
    }

    /// Goes through the appended rows. After each block, `watch` is told how many are done, and how many there are,
    /// and may break off.
    /// Returns the predictions if they were asked for, each after its row's number from 0, in the order of scoring.
    pub(crate) fn replay(
        &mut self,
        backtest: Backtest,
        mut watch: impl FnMut(&Self, usize, usize) -> ControlFlow<()> + Send,
    ) -> Result<Vec<(u64, Scored)>, Error> {
        let mut blocks = self.take_appended()?;
        check(&blocks, backtest)?;
        let mut numbers = None;
        if let Block::Time(length) = backtest.block {
            let (by_time, order) = cut_by_time(blocks, millis(length));
            blocks = by_time;
            numbers = Some(order);
        }
        let lateness = self.lateness(backtest, numbers.as_deref());
        self.optimise(|optimiser| optimiser.judges_on_arrival = lateness.is_none());
        let count = blocks.len();
        let mut delayed = Delayed::new();
        // On one of the pool's own threads, or each small step would be handed over and back.
        rayon::scope(|_| {
            for (done, block) in (1..).zip(blocks) {
                match &lateness {
                    Some(lateness) => self.replay_delayed(block, lateness, &mut delayed),
                    None => self.replay_block(block),
                }
                self.check_memory()?;
                if watch(self, done, count).is_break() {
                    break;
                }
            }
            self.learn_delayed(delayed);
            self.optimise(Optimiser::catch_up);
            Ok::<_, Error>(())
        })?;
        self.conclude();
        let number = |order: u64| numbers.as_ref().map_or(order, |numbers| numbers[order as usize]);
        Ok((backtest.skip..)
            .map_while({
                let mut trail = self.board.trail.take().into_iter().flatten();
                move |order| trail.next().map(|scored| (number(order), scored))
            })
            .collect())
    }

    /// `None` if each label is known as soon as its block has been scored. `order` has the rows' numbers if they are sorted.
    fn lateness(&mut self, backtest: Backtest, order: Option<&[u64]>) -> Option<Lateness> {
        let mut dues = std::mem::take(&mut self.label_dues);
        if let Some(order) = order.filter(|_| !dues.by_row.is_empty()) {
            dues.by_row = order.iter().map(|&number| dues.by_row[number as usize]).collect();
        }
        let are_late = dues.by_row.iter().any(|&due| due > Millis::MIN);
        backtest.label_delay.map(|delay| Lateness::After(millis(delay))).or(are_late.then_some(Lateness::Joined(dues)))
    }

    /// The block as it is trained on, made with none of its own labels.
    fn make_block(&mut self, block: Commit) -> (Commit, Vec<Untold>) {
        let Some(made) = &mut self.made_rows else { return (block, Vec::new()) };
        let rows = made.receive(block);
        made.make(&rows, Telling::Later)
    }

    fn replay_block(&mut self, block: Commit) {
        let (block, untold) = self.make_block(block);
        self.take(block, true);
        self.learn_labels(untold.iter());
    }

    fn learn_labels<'a>(&mut self, untold: impl Iterator<Item = &'a Untold>) {
        if let Some(made) = &mut self.made_rows {
            for row in untold {
                made.tell(row, Growing::Now);
            }
        }
        self.catch_up();
        self.tend_forests(Growing::Now);
    }

    fn replay_delayed(&mut self, block: Commit, lateness: &Lateness, delayed: &mut Delayed) {
        let first = (self.row_count() + delayed.len()) as u64;
        let earliest = block.runs.iter().flat_map(Run::iter).filter_map(|(_, row)| row.time()).min();
        let now = match lateness {
            Lateness::Joined(dues) if !dues.is_by_time => first as Millis,
            _ => earliest.unwrap_or(Millis::MIN),
        };
        let later = delayed.split_off(&(now.saturating_add(1), 0));
        self.learn_delayed(std::mem::replace(delayed, later));

        let (block, untold) = self.make_block(block);
        self.extend_vocabulary(&block.vocabulary);
        let mut rows = PackedRows::default();
        for run in &block.runs {
            rows.push(run.clone());
        }
        rows.patch(0, |run| self.follower.solution.cleaning.patch(run));
        let mut waiting = Waiting::all(block.runs, first).into_iter();
        let mut untold = untold.into_iter();
        let losses = self.optimiser().losses(&rows, 0);
        let mut losses = losses.chunks(self.optimiser().candidates.len());
        self.score(&rows, 0, |miss| {
            let losses = losses.next().unwrap_or_default();
            let row = waiting.next().expect("each row is scored once");
            let due = match lateness {
                Lateness::After(delay) => row.time().unwrap_or(now).saturating_add(*delay),
                Lateness::Joined(dues) => dues.by_row[row.number as usize],
            };
            delayed.insert((due, row.number), Unlabelled { row, untold: untold.next(), losses: losses.to_vec(), miss });
        });
    }

    fn learn_delayed(&mut self, known: Delayed) {
        if known.is_empty() {
            return;
        }
        self.optimiser.as_mut().expect(NOT_ON_LOAN).reweigh(known.values().map(|row| &row.losses[..]));
        self.calibrate(known.values().map(|row| row.miss).collect());
        let old_runs = self.add_pending(commit_of(known.values().map(|known| &known.row)).runs);
        self.note_known_labels(old_runs);
        self.learn_labels(known.values().flat_map(|known| &known.untold));
    }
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

fn commit_of<'a>(rows: impl Iterator<Item = &'a Waiting>) -> Commit {
    Commit::of(Run::copies_of(rows.map(Waiting::row)))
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
    let mut blocks: Vec<_> =
        rows.chunk_by(|a, b| period(a) == period(b)).map(|block| commit_of(block.iter())).collect();
    blocks[0].vocabulary = all.vocabulary;
    (blocks, rows.iter().map(|row| row.number).collect())
}
