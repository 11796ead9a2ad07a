//! Rows into memory, checked and packed as a store would commit them.

use super::joining::{JoinCounts, LabelDues, join};
use super::label_validator::LabelValidator;
use super::memory::Memory;
use crate::error::Error;
use crate::format::rejected_row;
use crate::learner::options::{Options, Window};
use crate::model::Task;
use crate::rows::{Batch, BatchRow, Dictionary, Fault, Mark, Millis, Packer, Rejection, Run, Vocabulary};
use crate::spelling::option;
use crate::store::Commit;

/// A run ends at this size, which keeps its offsets within 32 bits.
const RUN_WORDS: usize = 1 << 22;
/// A run that gets this far is given all its room at once, which spares copying it as it grows.
const LARGE_RUN_WORDS: usize = 1 << 16;

pub struct Intake {
    validator: LabelValidator,
    pub memory: Memory,
    blocks: Blocks,
    totals: Totals,
    /// Whether the rows have been [joined](super::joining), so that those with no label are accounted for.
    is_joined: bool,
    /// When their labels were known, if so.
    pub label_dues: LabelDues,
}

/// Over all rows that were ever added.
#[derive(Clone, Copy, Default)]
struct Totals {
    rows: u64,
    rejected: u64,
    has_weight: bool,
    has_time: bool,
}

/// A point that an intake can go back to.
pub struct Saved {
    validator: LabelValidator,
    memory: Memory,
    totals: Totals,
    blocks: usize,
    vocabulary_size: Mark,
}

impl Intake {
    /// Rows are gathered into commits of `block_rows` each.
    pub fn new(options: &Options, block_rows: usize) -> Self {
        let blocks = Blocks { max_features: options.max_features, block_rows, ..Blocks::default() };
        Self {
            validator: LabelValidator::new(options),
            memory: Memory::new(options),
            blocks,
            totals: Totals::default(),
            is_joined: false,
            label_dues: LabelDues::default(),
        }
    }

    pub fn cut_into_blocks_of(&mut self, rows: usize) {
        self.blocks.block_rows = rows;
    }

    /// Takes the rows of `batch`, and returns all its rejections in order.
    pub fn add(&mut self, mut batch: Batch) -> Vec<Rejection> {
        let mut rejections = std::mem::take(&mut batch.rejections);
        self.memory.heed_gauge();
        self.validator.respell(&mut batch);
        let mut validator = self.validator.for_batch();
        let mut packer = Packer::for_batch(&batch);
        for row in batch.rows() {
            if self.is_joined && !row.is_labelled() {
                continue;
            }
            let accept = |vocabulary: &Vocabulary, bytes| {
                validator.admit(row, |heads| self.memory.add_row(heads, vocabulary, bytes))
            };
            match self.blocks.push(row, &mut packer, accept) {
                Ok(()) => {
                    self.totals.rows += 1;
                    self.totals.has_weight |= row.weight > 0.0;
                    self.totals.has_time |= row.time.is_some();
                }
                Err(fault) => rejections.push(rejected_row(row, fault)),
            }
        }
        self.totals.rejected += rejections.len() as u64;
        rejections.sort_by_key(|rejection| rejection.place);
        rejections
    }

    /// Adds a whole input whose rows have ids. Returns the rejections of each batch too.
    pub fn add_joined(&mut self, mut batches: Vec<Batch>, options: &Options) -> (JoinCounts, Vec<Vec<Rejection>>) {
        let (counts, dues) = join(&mut batches, options);
        self.is_joined = true;
        self.label_dues.is_by_time = dues.is_by_time;
        let add = |(batch, dues): (Batch, Vec<(u64, Millis)>)| {
            let rejections = self.add(batch);
            let is_taken =
                |(place, _): &(u64, Millis)| rejections.binary_search_by_key(place, |bad| bad.place).is_err();
            self.label_dues.by_row.extend(dues.into_iter().filter(is_taken).map(|(_, due)| due));
            rejections
        };
        (counts, batches.into_iter().zip(dues.by_batch).map(add).collect())
    }

    /// Fails if the rows have turned out to need more memory than the limit.
    pub fn check_memory(&self) -> Result<(), Error> {
        self.memory.excess().map_or(Ok(()), |excess| Err(Error::Unlearnable(excess)))
    }

    pub fn save(&mut self) -> Saved {
        self.blocks.close_block();
        Saved {
            validator: self.validator.clone(),
            memory: self.memory.clone(),
            totals: self.totals,
            blocks: self.blocks.closed.len(),
            vocabulary_size: self.blocks.vocabulary.mark(),
        }
    }

    /// Forgets the rows that were added since `saved`, with their classes and their features.
    pub fn roll_back(&mut self, saved: Saved) {
        self.blocks.close_block();
        self.blocks.closed.truncate(saved.blocks);
        self.blocks.vocabulary.truncate(saved.vocabulary_size);
        self.blocks.closed_vocabulary_size = saved.vocabulary_size;
        self.validator = saved.validator;
        self.memory = saved.memory;
        self.totals = saved.totals;
    }

    pub fn task(&self) -> Task {
        self.validator.task_so_far()
    }

    /// Refuses rows that, taken together, give no model.
    pub fn check_learnable(&self, options: &Options) -> Result<(), String> {
        match self.totals {
            Totals { rows: 0, .. } if self.is_joined => Err(format!(
                "there are no rows to learn from: no row met a label by its id; check {} and {}",
                option("id_column"),
                option("label_column")
            )),
            Totals { rows: 0, rejected: 0, .. } => Err("there are no rows to learn from".into()),
            Totals { rows: 0, .. } => Err("there are no rows to learn from: every row was rejected".into()),
            Totals { has_weight: false, .. } => Err(format!(
                "every row has the weight 0, so there is nothing to learn from; check {}",
                option("weight_column")
            )),
            Totals { rows: 1, .. } if options.table.auto => {
                Err(format!("{} learns from earlier rows, and there is only one", option("auto")))
            }
            _ => self.validator.check_classes(options),
        }
    }

    /// Warns of rows that, taken together, may not give the model that was meant.
    pub fn warn_of_oddities(&self, options: &Options) {
        self.validator.warn_of_oddities();
        if matches!(options.window, Window::Age(_)) && !self.totals.has_time {
            let message = format_args!(
                "no row has a time, so {} {} keeps every row; name the times with {}, or give a number of rows",
                option("window"),
                options.window,
                option("time_column")
            );
            options.table.warnings.add("no_time", "", message);
        }
    }

    /// Whether every row that was added has been taken out again.
    pub fn is_empty(&self) -> bool {
        self.blocks.closed.is_empty() && self.blocks.open_rows == 0
    }

    /// All the features, if no block has brought any yet. The next block then brings only later ones.
    pub fn take_first_features(&mut self) -> Option<Dictionary> {
        let Blocks { vocabulary, closed_vocabulary_size: [handed_out, _], .. } = &mut self.blocks;
        (*handed_out == 0).then(|| {
            *handed_out = vocabulary.features.count();
            vocabulary.features.clone()
        })
    }

    pub fn take_blocks(&mut self) -> Vec<Commit> {
        self.blocks.close_block();
        std::mem::take(&mut self.blocks.closed)
    }
}

/// Packs rows into runs, and runs into blocks.
#[derive(Default)]
struct Blocks {
    vocabulary: Vocabulary,
    max_features: usize,
    block_rows: usize,
    closed: Vec<Commit>,
    closed_vocabulary_size: Mark,
    /// The open block.
    open_runs: Vec<Run>,
    open_rows: usize,
    /// The open run.
    words: Vec<u32>,
    run_rows: usize,
}

impl Blocks {
    /// Keeps the row if `accept` agrees, which sees the vocabulary with it and its size in bytes.
    #[inline]
    fn push(
        &mut self,
        row: BatchRow<'_>,
        packer: &mut Packer,
        accept: impl FnOnce(&Vocabulary, usize) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        if self.words.len() > LARGE_RUN_WORDS && self.words.capacity() < RUN_WORDS {
            self.words.reserve(RUN_WORDS + RUN_WORDS / 8);
        }
        let start = self.words.len();
        let mark = self.vocabulary.mark();
        packer.pack(row, &mut self.vocabulary, self.max_features, &mut self.words)?;
        if let Err(fault) = accept(&self.vocabulary, size_of_val(&self.words[start..])) {
            self.words.truncate(start);
            self.vocabulary.truncate(mark);
            return Err(fault);
        }
        self.open_rows += 1;
        self.run_rows += 1;
        if self.open_rows == self.block_rows {
            self.close_block();
        } else if self.words.len() >= RUN_WORDS {
            self.close_run();
        }
        Ok(())
    }

    fn close_run(&mut self) {
        if self.run_rows > 0 {
            self.open_runs.push(Run::in_memory(std::mem::take(&mut self.words), self.run_rows, 0));
            self.run_rows = 0;
        }
    }

    fn close_block(&mut self) {
        if self.open_rows == 0 {
            return;
        }
        self.close_run();
        let mut commit = Commit::of(std::mem::take(&mut self.open_runs));
        self.vocabulary.encode_from(self.closed_vocabulary_size, &mut commit.vocabulary);
        self.closed_vocabulary_size = self.vocabulary.mark();
        self.closed.push(commit);
        self.open_rows = 0;
    }
}
