//! One shard: its rows, in memory, and their duals.

use foldhash::HashMap;

use super::ClusterError;
use super::message::{self, Contents, Done, Goal, Operation, Piece, Reply, Request};
use crate::format::{FormatError, Reader, TableOptions};
use crate::problem::{Means, Moments, Response, Sample, Shard, ShardView, Sweep, Target};
use crate::rows::{Fault, Label, LabelCode, PackedRows, Run, Vocabulary, pack};

/// A run ends at this size, which keeps its offsets within 32 bits.
const RUN_WORDS: usize = 1 << 22;

/// Owns one shard of the rows, and answers the driver's requests.
#[derive(Default)]
pub struct Worker(Option<(Holding, rayon::ThreadPool)>);

#[derive(Default)]
struct Holding {
    table: TableOptions,
    max_features: usize,
    counts_labels: bool,
    vocabulary: Vocabulary,
    aside: Vec<Vec<Run>>,
    rows: PackedRows,
    moments: Moments,
    heads: Vec<Shard>,
}

impl Worker {
    /// Carries out one request from [`super::Cluster::exchange`], and returns the reply.
    pub fn handle(&mut self, request: &[u8]) -> Result<Vec<u8>, ClusterError> {
        let reply = match (message::decode(request)?, &mut self.0) {
            (Request::Begin { table, max_features, counts_labels, threads }, _) => {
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
            Request::Aim { goals, seed } => {
                self.heads = goals.iter().map(|goal| Shard::new(self.target(goal), seed, 0)).collect();
                for head in &mut self.heads {
                    self.rows.iter_from(0).for_each(|(at, row)| head.push(at, row));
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
        let (mut contents, mut runs, mut words, mut rows) = (Contents::default(), Vec::new(), Vec::new(), 0);
        self.aside.push(Vec::new());
        let mut reject = |place: u64, fault: &Fault| {
            contents.rejected += 1;
            contents.first_rejection.get_or_insert_with(|| format!("{}:{place}: {fault}", piece.path.display()));
        };
        let mut read = 0;
        for batch in Reader::row_group(&piece.path, piece.row_group, &self.table)? {
            let batch = batch?;
            read += (batch.len() + batch.rejections.len()) as u64;
            batch.rejections.iter().for_each(|rejection| reject(rejection.place, &rejection.fault));
            for row in batch.rows() {
                let is_usable = self.counts_labels || row.label_code().is_some_and(|label| label.number().is_some());
                let not_a_number =
                    || crate::rows::Cause::Label.fault("the label is not a number, which regression needs");
                match is_usable
                    .then_some(())
                    .ok_or_else(not_a_number)
                    .and_then(|()| pack(row, &mut self.vocabulary, self.max_features, &mut words))
                {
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
        runs.extend((rows > 0).then(|| Run::in_memory(words, rows, 0)));
        let mut counts = HashMap::<LabelCode, u64>::default();
        runs.iter()
            .flat_map(Run::iter)
            .filter(|_| self.counts_labels)
            .for_each(|(_, row)| *counts.entry(row.label()).or_default() += 1);
        contents.labels =
            counts.into_iter().map(|(code, rows)| (code.decode(&self.vocabulary.labels).to_string(), rows)).collect();
        contents.labels.sort();
        *self.aside.last_mut().expect("one was pushed above") = runs;
        Ok(contents)
    }

    fn keep(&mut self, marks: &[bool]) -> Reply {
        self.moments.grow(self.vocabulary.features.len());
        for run in
            std::mem::take(&mut self.aside).into_iter().zip(marks).filter(|(_, kept)| **kept).flat_map(|(runs, _)| runs)
        {
            run.iter().for_each(|(_, row)| self.moments.add(row, 1.0));
            self.rows.push(run);
        }
        let mut features = Vec::new();
        self.vocabulary.features.encode_from(0, &mut features);
        Reply::Kept { features, moments: self.moments.clone(), rows: self.rows.len(), process: std::process::id() }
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
        Operation::Admit(rows, order) => sample.admit(rows, order),
        Operation::Evaluate(x, stale) => done.means = sample.evaluate(&x, stale),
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
        Operation::SplitDuals => done.parts = sample.split_duals(dimension),
    }
    done.size = sample.size();
    done
}
