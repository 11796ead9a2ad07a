//! From the rows that were sent to the rows that are trained on, where options ask for more than their own columns.
//! There is one for one, so they keep the store's count, though not always its order.

use std::collections::VecDeque;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::backlog::{Backlog, Waiting};
use super::journal::{Extent, Journal};
use super::options::Options;
use crate::features::{Growing, Lesson, Maker, Making, Recipe, Record, arrange};
use crate::model::Task;
use crate::rows::{
    BatchBuilder, Fault, Freed, Label, LabelCode, LastUse, Mark, Millis, Piece, RowHead, Run, Vocabulary,
    attach_ticket, pack,
};
use crate::store::Commit;

pub struct MadeRows {
    options: Options,
    /// Of the rows as they were sent, and as they are made.
    sent: Vocabulary,
    made: Vocabulary,
    /// How much of `made` has gone out in commits.
    handed_out: Mark,
    last_use: LastUse,
    /// The numbers of the next row to come, of the next to be made, and of the oldest that the store keeps.
    next_number: u64,
    next_made: u64,
    first_kept: u64,
    /// The rows as they were sent, where forgetting one takes them all.
    sent_runs: VecDeque<Piece>,
    pub backlog: Backlog,
    /// `None` where the columns are only rearranged.
    pub maker: Option<Maker>,
    pub journal: Journal,
    /// One for each of the rows that were made last, if there is a maker.
    pub naive_forecasts: Vec<Option<f32>>,
}

/// A row whose label the maker has not been told yet.
pub struct Untold {
    lesson: Lesson,
    label: Label,
    weight: f32,
}

/// When the maker is told a row's label.
#[derive(Clone, Copy, PartialEq)]
pub enum Telling {
    /// Before the next row is made.
    AtOnce(Growing),
    Later,
}

#[derive(Serialize, Deserialize)]
pub struct Saved {
    recipe: Option<Recipe>,
    fresh_rows: usize,
    explained_labels: Option<(f32, f32)>,
    journal: Extent,
}

impl MadeRows {
    /// `None` if rows are trained on as they were sent.
    pub fn new(options: &Options, task: Task, first_row: u64, forgotten_rows: u64) -> Option<Self> {
        let mut maker = options.maker(task);
        if let Some(maker) = &mut maker {
            maker.recipe.lineage = options.lineage(forgotten_rows);
        }
        options.makes_rows().then(|| Self {
            options: options.clone(),
            sent: Vocabulary::default(),
            made: Vocabulary::default(),
            handed_out: Mark::default(),
            last_use: LastUse::default(),
            next_number: first_row,
            next_made: first_row,
            first_kept: first_row,
            backlog: Backlog::default(),
            maker,
            sent_runs: VecDeque::new(),
            journal: Journal::starting_at(first_row),
            naive_forecasts: Vec::new(),
        })
    }

    /// The rows of a commit, ready for [`Self::make`].
    pub fn receive(&mut self, commit: Commit) -> Vec<Waiting> {
        let mut encoded = &commit.vocabulary[..];
        while !encoded.is_empty() {
            self.sent.extend_encoded(&mut encoded).expect("commits extend the vocabulary in order");
        }
        let rows = Waiting::all(commit.runs, self.next_number);
        self.next_number += rows.len() as u64;
        rows
    }

    pub fn enqueue(&mut self, commit: Commit) {
        if self.options.walks() {
            self.sent_runs.extend(Piece::numbered(commit.runs.iter().cloned(), self.next_number));
        }
        let rows = self.receive(commit);
        if self.maker.is_some() {
            self.backlog.add_by_time(rows, self.options.solver.seed ^ self.next_number);
        } else {
            self.backlog.add_in_order(rows);
        }
    }

    pub fn make(&mut self, rows: &[Waiting], telling: Telling) -> (Commit, Vec<Untold>) {
        let mut out = BatchBuilder::default();
        let mut untold = Vec::new();
        self.naive_forecasts.clear();
        for (waiting, place) in rows.iter().zip(1..) {
            let (lesson, written) = self.write(waiting, &mut out);
            if let Err(fault) = written.and_then(|()| out.end_row(place)) {
                out.reject(fault.at(place));
            }
            self.journal.note(waiting.number, lesson.as_ref().map_or(&[], |lesson| &lesson.opinions));
            let Some(lesson) = lesson else { continue };
            self.naive_forecasts.push(self.maker.as_ref().and_then(|maker| maker.naive_forecast(&lesson)));
            let row = Untold { lesson, label: self.label_of(waiting), weight: waiting.row().weight() };
            match telling {
                Telling::AtOnce(growing) => self.tell(&row, growing),
                Telling::Later => untold.push(row),
            }
        }
        (self.pack(out, rows), untold)
    }

    pub fn tell(&mut self, row: &Untold, growing: Growing) {
        if let Some(maker) = &mut self.maker {
            maker.learn(&row.lesson, &row.label, row.weight, growing);
        }
    }

    fn label_of(&self, waiting: &Waiting) -> Label {
        waiting.row().label().decode(&self.sent.labels)
    }

    fn write(&mut self, waiting: &Waiting, out: &mut BatchBuilder) -> (Option<Lesson>, Result<(), Fault>) {
        let row = waiting.row();
        if waiting.number < self.first_kept {
            // Its columns may have other features by now.
            out.label_and_weight(&self.label_of(waiting), 0.0);
            return (None, Ok(()));
        }
        let mut record = Record::stored(row, &self.sent.features);
        let key = arrange(&mut record, &self.options.table);
        let mut written = record.write(out);
        let lesson = self.maker.as_mut().map(|maker| {
            let served = row.ticket().and_then(|ticket| ticket.served).unwrap_or_default();
            let (lesson, made) =
                maker.make(&record, key.as_deref(), &self.journal.opinions(waiting.number), &served.readings, out);
            written = std::mem::replace(&mut written, Ok(())).and(made);
            lesson
        });
        let is_informed = lesson.as_ref().is_none_or(Lesson::is_informed);
        out.label_and_weight(&self.label_of(waiting), if is_informed { row.weight() } else { 0.0 });
        (lesson, written)
    }

    /// A row that passes a limit with its new features keeps its place, with no features and no weight.
    fn pack(&mut self, out: BatchBuilder, rows: &[Waiting]) -> Commit {
        let batch = out.finish(rows.len() as u64);
        let mut commit = Commit::default();
        let mut words = Vec::new();
        let mut count = 0;
        let mut arrival = Millis::MIN;
        for (made, waiting) in batch.in_order().zip(rows) {
            if waiting.arrival() > arrival && count > 0 {
                commit.runs.push(Run::in_memory(std::mem::take(&mut words), std::mem::take(&mut count), arrival));
            }
            arrival = arrival.max(waiting.arrival());
            count += 1;
            let start = words.len();
            let made = made.map_err(|rejection| rejection.fault.clone());
            if let Err(fault) = made.and_then(|row| pack(row, &mut self.made, self.options.max_features, &mut words)) {
                let message =
                    format_args!("some rows are not learned, for the features that are made of them: {fault}");
                self.options.table.warnings.add("made features", "", message);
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
        commit.runs.extend((count > 0).then(|| Run::in_memory(words, count, arrival)));
        self.next_made += rows.len() as u64;
        self.last_use.note(&commit.runs, self.next_made, &self.made.features);
        self.made.encode_from(self.handed_out, &mut commit.vocabulary);
        self.handed_out = self.made.mark();
        commit
    }

    /// Follows the store's retention, which has `freed` these of the features that were sent. Returns the made
    /// features that are free now.
    pub fn drop_before(&mut self, first_kept: u64, freed: Option<Freed>) -> Option<Freed> {
        self.first_kept = first_kept;
        self.journal.drop_before(first_kept);
        self.sent_runs.drain(..self.sent_runs.partition_point(|piece| piece.end() <= first_kept));
        self.free_sent(freed);
        self.free_made(self.last_use.free(&self.made.features, first_kept))
    }

    pub fn free_sent(&mut self, freed: Option<Freed>) {
        if let Some(freed) = freed {
            self.sent.features = freed.features;
        }
    }

    /// Frees the made features that no row has, by a `last_use` that is of all the rows.
    pub fn free_unused(&mut self, last_use: LastUse) -> Option<Freed> {
        self.last_use = last_use;
        self.free_made(self.last_use.free_unused(&self.made.features))
    }

    fn free_made(&mut self, freed: Option<Freed>) -> Option<Freed> {
        self.made.features = freed.as_ref()?.features.clone();
        self.handed_out = self.made.mark();
        freed
    }

    /// Follows rows that have closed up over `count` gaps, of which `dropped` lay before the oldest row.
    pub fn renumber(&mut self, dropped: u64, count: u64) {
        self.first_kept -= dropped;
        self.next_number -= count;
        self.next_made -= count;
        self.journal.close_up(dropped, count - dropped);
    }

    /// All the rows as they were sent, but for those whose numbers are `gone`.
    pub fn sent_rows_without(&self, gone: &[u64]) -> Commit {
        let left = self.sent_runs.iter().flat_map(|piece| piece.clone().without(gone));
        let mut commit = Commit::of(left.map(|piece| piece.run).collect());
        self.sent.encode_from(Mark::default(), &mut commit.vocabulary);
        commit
    }

    /// What a model needs to make rows in the same way. `None` if they are only copied.
    pub fn making(&self) -> Option<Arc<Making>> {
        let recipe = self.maker.as_ref().map(|maker| maker.recipe.clone());
        self.options.table.changes_rows().then(|| Arc::new(Making { options: self.options.table.clone(), recipe }))
    }

    /// The history is left out, since going through the rows again is quick.
    pub fn save(&self, out: &mut Vec<u8>) -> Saved {
        self.made.encode_from(Mark::default(), out);
        Saved {
            recipe: self.maker.as_ref().map(|maker| maker.recipe.without_history()),
            fresh_rows: self.maker.as_ref().map_or(0, |maker| maker.fresh_rows),
            explained_labels: self.maker.as_ref().and_then(|maker| maker.explained),
            journal: self.journal.save(out),
        }
    }

    /// Takes over what [`Self::save`] wrote, and makes the waiting rows that had been made by then, a piece at a time.
    pub fn restore(&mut self, saved: &Saved, bytes: &mut &[u8]) -> Option<Commit> {
        const ROWS_AT_A_TIME: usize = 10_000;
        let mut made = Vocabulary::default();
        made.extend_encoded(bytes)?;
        let journal = Journal::restore(&saved.journal, bytes)?;
        if let Some(maker) = &mut self.maker {
            maker.restore(saved.recipe.clone().filter(Recipe::is_sound)?);
            maker.explained = saved.explained_labels;
        }
        self.made = made;
        self.journal = journal;
        let mut all = Commit::default();
        for rows in self.backlog.take_all_that(|row| self.journal.has(row.number)).chunks(ROWS_AT_A_TIME) {
            all.append(self.make(rows, Telling::AtOnce(Growing::Never)).0);
        }
        if let Some(maker) = &mut self.maker {
            maker.fresh_rows = saved.fresh_rows;
        }
        Some(all)
    }
}
