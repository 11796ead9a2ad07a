//! One shard: its rows, in memory, and their duals.

use foldhash::HashMap;

use super::message::{self, Contents, Done, Goal, Operation, Piece, Reply, Request};
use super::transport::ClusterError;
use crate::features::{Cleaning, ColumnWatch, Survey};
use crate::format::{FormatError, Reader, TableOptions};
use crate::problem::{Means, Moments, Response, Sample, Shard, ShardView, Sweep, Target};
use crate::rows::{BatchRow, Cause, Fault, Label, LabelCode, PackedRows, Run, Vocabulary, pack};

/// A run ends at this size, which keeps its offsets within 32 bits.
const RUN_WORDS: usize = 1 << 22;

/// Owns one shard of the rows, and answers the driver's requests.
///
/// Start each from [`Worker::default`]. It then holds nothing, and the driver tells it which files to read. So one
/// that has died can be replaced by a new one at any time.
#[derive(Default)]
pub struct Worker(Option<(Holding, rayon::ThreadPool)>);

#[derive(Default)]
struct Holding {
    table: TableOptions,
    max_features: usize,
    counts_labels: bool,
    vocabulary: Vocabulary,
    /// The rows of each piece that was read, until the driver says which to keep.
    aside: Vec<Vec<Run>>,
    rows: PackedRows,
    watch: ColumnWatch,
    heads: Vec<Shard>,
}

impl Worker {
    /// Carries out one request from [`super::Cluster::exchange`], and returns the reply.
    ///
    /// # Errors
    ///
    /// If the request cannot be read, as when it comes from another version of ansps, or if no threads can be
    /// started. A file that cannot be read is no error here: the reply tells the driver of it.
    pub fn handle(&mut self, request: &[u8]) -> Result<Vec<u8>, ClusterError> {
        let reply = match (message::decode(request)?, &mut self.0) {
            (Request::Begin { table, max_features, counts_labels, threads, spelling }, _) => {
                if let Some(spelling) = spelling {
                    spelling.choose();
                }
                let table = serde_json::from_str(&table).expect("the driver is of the same build");
                let holding = Holding { table, max_features, counts_labels, ..Holding::default() };
                self.0 = Some((holding, rayon::ThreadPoolBuilder::new().num_threads(threads).build()?));
                Reply::Ready
            }
            (request, Some((holding, pool))) => pool.install(|| holding.answer(request)),
            (_, None) => Reply::Lost,
        };
        Ok(message::encode(&reply))
    }
}

impl Holding {
    fn answer(&mut self, request: Request) -> Reply {
        match request {
            Request::Begin { .. } => Reply::Lost,
            Request::Read(pieces) => {
                Reply::Read(pieces.iter().map(|piece| self.read(piece).map_err(|error| error.to_string())).collect())
            }
            Request::Keep(marks) => self.keep(&marks),
            Request::Clean(cleaning) => self.clean(&cleaning),
            Request::Aim { goals, seed } => {
                self.heads = goals.iter().map(|goal| Shard::new(self.target(goal), seed, 0)).collect();
                for head in &mut self.heads {
                    for (at, row) in self.rows.iter_from(0) {
                        head.push(at, row);
                    }
                }
                Reply::Ready
            }
            Request::Head(head, operation) => match self.heads.get_mut(head) {
                Some(shard) => Reply::Done(perform(
                    operation,
                    &mut ShardView { shard, rows: &self.rows, sweepers: 1 },
                    self.vocabulary.features.len() + 1,
                )),
                None => Reply::Lost,
            },
        }
    }

    fn read(&mut self, piece: &Piece) -> Result<Contents, FormatError> {
        // A piece that cannot be read keeps its place, with no rows.
        self.aside.push(Vec::new());
        let mut contents = Contents::default();
        let mut reject = |place: u64, fault: &Fault| {
            contents.rejected += 1;
            contents.first_rejection.get_or_insert_with(|| format!("{}:{place}: {fault}", piece.path.display()));
        };
        let mut runs = Vec::new();
        let mut words = Vec::new();
        let mut rows = 0;
        let mut read = 0;
        for batch in Reader::row_group(&piece.path, piece.row_group, &self.table)? {
            let batch = batch?;
            read += (batch.len() + batch.rejections.len()) as u64;
            for rejection in &batch.rejections {
                reject(rejection.place, &rejection.fault);
            }
            for row in batch.rows() {
                match self.pack_row(row, &mut words) {
                    Ok(()) => rows += 1,
                    Err(fault) => reject(row.place, &fault),
                }
            }
            if words.len() >= RUN_WORDS {
                runs.push(Run::in_memory(std::mem::take(&mut words), std::mem::take(&mut rows), 0));
            }
        }
        if read != piece.rows {
            return Err(FormatError::Layout("it changed after its footer was read".into()));
        }
        if rows > 0 {
            runs.push(Run::in_memory(words, rows, 0));
        }
        if self.counts_labels {
            contents.labels = self.count_labels(&runs);
        }
        *self.aside.last_mut().expect("one was pushed above") = runs;
        Ok(contents)
    }

    fn pack_row(&mut self, row: BatchRow<'_>, words: &mut Vec<u32>) -> Result<(), Fault> {
        if !self.counts_labels && row.label_code().and_then(LabelCode::number).is_none() {
            return Err(Cause::Label.fault("the label is not a number, which regression needs"));
        }
        pack(row, &mut self.vocabulary, self.max_features, words)
    }

    /// Each label as text, in order, with its number of rows.
    fn count_labels(&self, runs: &[Run]) -> Vec<(String, u64)> {
        let mut counts = HashMap::<LabelCode, u64>::default();
        for (_, row) in runs.iter().flat_map(Run::iter) {
            *counts.entry(row.label()).or_default() += 1;
        }
        let mut labels: Vec<_> =
            counts.into_iter().map(|(code, rows)| (code.decode(&self.vocabulary.labels).to_string(), rows)).collect();
        labels.sort();
        labels
    }

    fn keep(&mut self, marks: &[bool]) -> Reply {
        let kept = std::mem::take(&mut self.aside).into_iter().zip(marks).filter(|(_, is_kept)| **is_kept);
        for run in kept.flat_map(|(runs, _)| runs) {
            for (_, row) in run.iter() {
                self.watch.observe(row, &self.vocabulary.features);
            }
            self.rows.push(run);
        }
        let mut features = Vec::new();
        self.vocabulary.features.encode_from(0, &mut features);
        Reply::Kept {
            features,
            survey: Survey::of(&self.rows),
            columns: self.watch.table_columns(),
            rows: self.rows.len(),
            process: std::process::id(),
        }
    }

    fn clean(&mut self, cleaning: &Cleaning) -> Reply {
        let Some(cleaning) = cleaning.checked(self.vocabulary.features.len()) else { return Reply::Lost };
        self.heads.clear();
        self.rows.patch(0, |run| cleaning.patch(run));
        let mut moments = Moments::default();
        moments.grow(self.vocabulary.features.len());
        for (_, row) in self.rows.iter_from(0) {
            moments.add(row, 1.0);
        }
        Reply::Cleaned(moments)
    }

    fn target(&self, goal: &Goal) -> Target {
        let code = |label: &str| LabelCode::find(&Label::parse(label), &self.vocabulary.labels);
        Target {
            loss: goal.loss,
            positive: goal.positive.iter().filter_map(|label| code(label)).collect(),
            class_weights: goal
                .class_weights
                .iter()
                .filter_map(|(label, weight)| Some((code(label)?, *weight)))
                .collect(),
            evens_lengths: false,
        }
    }
}

fn perform(operation: Operation, sample: &mut dyn Sample, dimension: usize) -> Done {
    let mut done = Done::default();
    if matches!(operation, Operation::TakeSlopes | Operation::LeanKinks(_) | Operation::Sweep { .. }) {
        done.image = vec![0.0; dimension];
    }
    match operation {
        Operation::Admit(rows, joining) => sample.admit(rows, joining),
        Operation::Evaluate(x, stale) => done.means = sample.evaluate(&x, stale),
        Operation::Measure(x) => done.measured = sample.measure(&x),
        Operation::Aim(target) => done.means = sample.aim(&target),
        Operation::LossToward(share) => done.means = Means { loss: sample.loss_toward(share), dual: 0.0 },
        Operation::Advance(share) => sample.advance(share),
        Operation::Scale(factor, intercept) => done.means = sample.scale(factor, intercept),
        Operation::TakeSlopes => done.kinks = sample.take_slopes(&mut done.image),
        Operation::LeanKinks(direction) => sample.lean_kinks(&direction, &mut done.image),
        Operation::Sweep { point, steps, mean, stiffness, gain, visit, score_unit } => {
            let response = Response { steps: &steps, mean: &mean, stiffness, gain };
            sample.sweep(&Sweep { point: &point, response, visit, score_unit }, &mut done.image);
        }
        Operation::SplitDuals(summing) => done.parts = sample.split_duals(dimension, summing),
    }
    done.size = sample.size();
    done
}
