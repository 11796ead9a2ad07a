//! Writes rows anew, where the options ask for other columns than those that were sent.

use super::auto::{Growing, Journal, PendingExample, Transformer};
use super::backlog::Waiting;
use super::making::{Making, arrange};
use super::record::Record;
use crate::format::TableOptions;
use crate::rows::{
    BatchBuilder, Fault, Freed, Label, LabelCode, LastUse, Millis, Piece, RowHead, Run, Vocabulary, attach_ticket, pack,
};

/// Rows that are fit to be learned.
#[derive(Default)]
pub struct MiniBatch {
    pub runs: Vec<Run>,
    /// One for each row if a history of the labels is kept, and otherwise none.
    pub naive_forecasts: Vec<Option<f32>>,
    /// The same, if the transformer has yet to be told the labels.
    pub examples: Vec<PendingExample>,
}

impl MiniBatch {
    pub fn of(runs: Vec<Run>) -> Self {
        Self { runs, ..Self::default() }
    }
}

/// When the transformer is told a row's label.
#[derive(Clone, Copy)]
pub enum Telling {
    /// Before the next row is made.
    AtOnce(Growing),
    Later,
}

pub struct Rewriter {
    options: TableOptions,
    max_features: usize,
    /// `None` where the columns are only rearranged.
    pub(super) transformer: Option<Transformer>,
    /// Of the rows as they were sent, and as they are made.
    pub(super) sent: Vocabulary,
    pub(super) made: Vocabulary,
    /// The number of the next row to be made.
    pub(super) next_row: u64,
    last_use: LastUse,
}

impl Rewriter {
    pub fn new(options: TableOptions, max_features: usize, transformer: Option<Transformer>, next_row: u64) -> Self {
        let (sent, made, last_use) = Default::default();
        Self { options, max_features, transformer, sent, made, next_row, last_use }
    }

    pub(super) fn making(&self) -> Making {
        let fitted = self.transformer.as_ref().map(|transformer| transformer.fitted.clone());
        Making { options: self.options.clone(), fitted }
    }

    pub(super) fn rewrite(
        &mut self,
        rows: &[Waiting],
        first_kept: u64,
        journal: &mut Journal,
        telling: Telling,
    ) -> MiniBatch {
        let mut out = BatchBuilder::default();
        let mut batch = MiniBatch::default();
        for (waiting, place) in rows.iter().zip(1..) {
            let (example, written) = self.write(waiting, first_kept, journal, &mut out);
            if let Err(fault) = written.and_then(|()| out.end_row(place)) {
                out.reject(fault.at(place));
            }
            journal.note(waiting.number, example.as_ref().map_or(&[], |example| &example.base_predictions));
            let Some(transformer) = &mut self.transformer else { continue };
            batch.naive_forecasts.push(example.as_ref().and_then(|example| transformer.naive_forecast(example)));
            match (example, telling) {
                (Some(example), Telling::AtOnce(growing)) => transformer.learn(&example, growing),
                (example, _) => batch.examples.extend(example),
            }
        }
        MiniBatch { runs: self.pack(out, rows), ..batch }
    }

    fn label_of(&self, waiting: &Waiting) -> Label {
        waiting.row().label().decode(&self.sent.labels)
    }

    fn write(
        &mut self,
        waiting: &Waiting,
        first_kept: u64,
        journal: &Journal,
        out: &mut BatchBuilder,
    ) -> (Option<PendingExample>, Result<(), Fault>) {
        let row = waiting.row();
        let label = self.label_of(waiting);
        if waiting.number < first_kept {
            // Its columns may have other features by now.
            out.label_and_weight(&label, 0.0);
            return (None, Ok(()));
        }
        let mut record = Record::stored(row, &self.sent.features);
        let key = arrange(&mut record, &self.options);
        let written = record.write(out);
        let Some(transformer) = &mut self.transformer else {
            out.label_and_weight(&label, row.weight());
            return (None, written);
        };
        let served = row.ticket().and_then(|ticket| ticket.served).unwrap_or_default();
        let earlier = journal.base_predictions(waiting.number);
        let (example, made) =
            transformer.make(&record, key.as_deref(), (label, row.weight()), &earlier, &served.readings, out);
        out.label_and_weight(&example.label, if example.is_informed() { row.weight() } else { 0.0 });
        (Some(example), written.and(made))
    }

    /// A row that passes a limit with its new features keeps its place, with no features and no weight.
    fn pack(&mut self, out: BatchBuilder, rows: &[Waiting]) -> Vec<Run> {
        let batch = out.finish(rows.len() as u64);
        let mut runs = Vec::new();
        let mut words = Vec::new();
        let mut count = 0;
        let mut arrival = Millis::MIN;
        for (made, waiting) in batch.in_order().zip(rows) {
            if waiting.arrival() > arrival && count > 0 {
                runs.push(Run::in_memory(std::mem::take(&mut words), std::mem::take(&mut count), arrival));
            }
            arrival = arrival.max(waiting.arrival());
            count += 1;
            let start = words.len();
            let made = made.map_err(|rejection| rejection.fault.clone());
            if let Err(fault) = made.and_then(|row| pack(row, &mut self.made, self.max_features, &mut words)) {
                let message =
                    format_args!("some rows are not learned, for the features that are made of them: {fault}");
                self.options.warnings.add("made features", "", message);
                let label = LabelCode::intern(&self.label_of(waiting), &mut self.made.labels);
                RowHead { label, weight: 0.0, time: waiting.time() }.write(std::iter::empty(), &[], &mut words);
            }
            // Validation goes by the ticket.
            if let Some(mut ticket) = waiting.row().ticket() {
                if let Some(served) = &mut ticket.served {
                    served.readings.clear();
                }
                attach_ticket(&mut words, start, &ticket);
            }
        }
        runs.extend((count > 0).then(|| Run::in_memory(words, count, arrival)));
        self.next_row += rows.len() as u64;
        self.last_use.note(&runs, self.next_row, &self.made.features);
        runs
    }

    /// Frees the made features that only rows before `first_kept` have.
    pub(super) fn free_before(&mut self, first_kept: u64) -> Option<Freed> {
        self.last_use.free(&self.made.features, first_kept).inspect(|freed| self.made.features = freed.features.clone())
    }

    /// Frees the made features that none of the `kept` rows has.
    pub(super) fn free_unused(&mut self, kept: &[Piece]) -> Option<Freed> {
        self.last_use = LastUse::of(kept, &self.made.features);
        self.last_use.free_unused(&self.made.features).inspect(|freed| self.made.features = freed.features.clone())
    }
}
