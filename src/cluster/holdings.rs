//! What the workers hold: their pieces, one dictionary and one set of classes for all, and the problem
//! that follows from them.

use std::collections::{BTreeSet, HashMap};
use std::path::PathBuf;
use std::sync::Arc;

use super::folder::Folder;
use super::link::{Interruption, Link};
use super::message::{Contents, Goal, Piece, Reply, Request};
use crate::features::{Cleaning, Survey, TableColumns};
use crate::learner::{Classes, LabelValidator, Options};
use crate::model::Task;
use crate::problem::{Moments, Problem};
use crate::rows::{Dictionary, Label, LabelCode};
use crate::spelling::Spelling;

pub struct Holdings {
    pub folder: Folder,
    pub options: Options,
    max_features: usize,
    threads: usize,
    /// For each worker: its pieces, whether it has to start from nothing, and its rows.
    pieces: Vec<Vec<(Piece, Contents)>>,
    is_blank: Vec<bool>,
    pub rows: Vec<usize>,
    /// New pieces that no worker has confirmed yet.
    dealt: Vec<Vec<Piece>>,
    validator: LabelValidator,
    classes: Classes,
    label_texts: Dictionary,
    pub features: Dictionary,
    pub cleaning: Arc<Cleaning>,
    pub columns: Arc<TableColumns>,
    pub problem: Problem,
    pub l2: f64,
}

impl Holdings {
    pub(super) fn new(folder: Folder, options: Options, max_features: usize, threads: usize) -> Self {
        let shards = folder.shards();
        Self {
            folder,
            max_features,
            threads,
            pieces: (0..shards).map(|_| Vec::new()).collect(),
            is_blank: vec![true; shards],
            rows: vec![0; shards],
            dealt: vec![Vec::new(); shards],
            validator: LabelValidator::new(&options),
            classes: Classes::default(),
            label_texts: Dictionary::default(),
            features: Dictionary::default(),
            cleaning: Arc::default(),
            columns: Arc::default(),
            problem: Problem { intercept: options.intercept, ..Problem::default() },
            l2: 0.0,
            options,
        }
    }

    pub fn rejected_rows(&self) -> u64 {
        self.pieces.iter().flatten().map(|(_, contents)| contents.rejected).sum()
    }

    pub fn check_classes(&self) -> Result<(), String> {
        self.validator.check_classes(&self.options)
    }

    pub(super) fn task(&self) -> Task {
        self.validator.clone().settle_task()
    }

    pub(super) fn class_names(&self) -> Vec<Label> {
        self.classes.names(self.task(), &self.options)
    }

    /// One for each head, or none while there are no rows.
    pub(super) fn goals(&self) -> Vec<Goal> {
        let text = |code: LabelCode| code.decode(&self.label_texts).to_string();
        let targets = self
            .classes
            .targets(self.task(), &self.options)
            .into_iter()
            .filter(|_| self.rows.iter().any(|&rows| rows > 0));
        let goal = |target: crate::problem::Target| Goal {
            loss: target.loss,
            positive: target.positive.into_iter().map(text).collect(),
            class_weights: target.class_weights.into_iter().map(|(code, weight)| (text(code), weight)).collect(),
        };
        targets.map(goal).collect()
    }

    /// Has one worker read all its pieces again. The others keep theirs.
    pub(super) fn lose(&mut self, shard: usize) {
        self.is_blank[shard] = true;
        self.dealt[shard].splice(..0, self.pieces[shard].drain(..).map(|(piece, _)| piece));
    }

    /// Has the workers read whatever they lack, and says whether there was anything.
    pub(super) fn update(&mut self, link: &mut Link<'_>) -> Result<bool, Interruption> {
        if self.folder.has_changed() {
            tracing::warn!("a file has changed or gone, so the folder is read again");
            self.start_over();
        }
        for (dealt, new) in self.dealt.iter_mut().zip(self.folder.deal_new_files()) {
            dealt.extend(new);
        }
        if !self.is_blank.contains(&true) && self.dealt.iter().all(Vec::is_empty) {
            return Ok(false);
        }
        self.begin_blank_workers(link)?;
        let replies = link.ask(|shard, _| Request::Read(self.dealt[shard].clone()))?;
        let read: Vec<_> =
            replies.into_iter().map(|reply| if let Reply::Read(read) = reply { read } else { Vec::new() }).collect();
        let bad = self.find_bad_files(&read);
        if self.pieces.iter().flatten().any(|(piece, _)| bad.contains(&piece.path)) {
            // Other workers still hold rows of a file that can no longer be read.
            self.start_over();
            return self.update(link);
        }

        let marks: Vec<Vec<bool>> =
            self.dealt.iter().map(|dealt| dealt.iter().map(|piece| !bad.contains(&piece.path)).collect()).collect();
        // Noted first, because the workers that live through this round do take their pieces in.
        for ((pieces, dealt), read) in self.pieces.iter_mut().zip(&mut self.dealt).zip(read) {
            for (piece, read) in dealt.drain(..).zip(read) {
                if let Ok(contents) = read
                    && !bad.contains(&piece.path)
                {
                    pieces.push((piece, contents));
                }
            }
        }
        let kept = link.ask(|shard, _| Request::Keep(marks[shard].clone()))?;
        self.count_classes();
        self.merge_shards(kept, link);
        self.set_problem(link)?;
        Ok(true)
    }

    fn begin_blank_workers(&mut self, link: &mut Link<'_>) -> Result<(), Interruption> {
        let begin = || Request::Begin {
            table: serde_json::json!(self.options.table).to_string(),
            max_features: self.max_features,
            counts_labels: !self.options.loss.is_regression(),
            threads: self.threads,
            spelling: Spelling::chosen().cloned(),
        };
        // A round has a request for every worker, so the others are asked to read nothing.
        link.ask(|shard, _| if self.is_blank[shard] { begin() } else { Request::Read(Vec::new()) })?;
        self.is_blank.fill(false);
        Ok(())
    }

    fn start_over(&mut self) {
        self.folder.start_over();
        for pieces in &mut self.pieces {
            pieces.clear();
        }
        for dealt in &mut self.dealt {
            dealt.clear();
        }
        self.is_blank.fill(true);
        self.validator = LabelValidator::new(&self.options);
        self.features = Dictionary::default();
    }

    /// A file is bad as a whole if any piece of it cannot be read, or has a label that the task cannot take.
    fn find_bad_files(&mut self, read: &[Vec<Result<Contents, String>>]) -> BTreeSet<PathBuf> {
        let mut all: Vec<_> = self.dealt.iter().flatten().zip(read.iter().flatten()).collect();
        all.sort_by_key(|(piece, _)| (&piece.path, piece.row_group));
        let mut bad = BTreeSet::new();
        for file in all.chunk_by(|a, b| a.0.path == b.0.path) {
            let path = &file[0].0.path;
            let mut validator = self.validator.clone();
            match admit_labels(&mut validator, file.iter().map(|(_, read)| *read)) {
                Ok(()) => self.validator = validator,
                Err(cause) => {
                    self.folder.refuse(path, &cause);
                    bad.insert(path.clone());
                }
            }
            if let Some(first) = file.iter().find_map(|(_, read)| read.as_ref().ok()?.first_rejection.as_ref()) {
                tracing::warn!("some rows are left out, the first at {first}");
            }
        }
        bad
    }

    fn count_classes(&mut self) {
        let labels = self.pieces.iter().flatten().flat_map(|(_, contents)| &contents.labels);
        let counts: Vec<_> = labels
            .map(|(label, rows)| (LabelCode::intern(&Label::parse(label), &mut self.label_texts), *rows))
            .collect();
        self.classes = Classes::default();
        self.classes.count(counts.into_iter(), &self.label_texts, &self.options);
    }

    /// Places each worker's columns in the one dictionary, and chooses the cleaning by their surveys.
    fn merge_shards(&mut self, kept: Vec<Reply>, link: &mut Link<'_>) {
        let mut all = Survey::default();
        let mut all_columns = TableColumns::default();
        for (shard, reply) in kept.into_iter().enumerate() {
            let Reply::Kept { features, survey, columns, rows, process } = reply else { continue };
            let indices = &mut link.indices[shard];
            *indices = vec![0];
            Dictionary::decode(&mut &features[..], |_, feature| {
                let feature = feature?;
                indices.push(self.features.intern(feature) + 1);
                Some(())
            });
            let column_of = |column: u32| indices[column as usize + 1] - 1;
            all.merge(survey, column_of);
            all_columns.merge(columns, column_of);
            self.rows[shard] = rows;
            tracing::info!(shard, rows, process, "holds its rows");
        }
        self.columns = Arc::new(all_columns);
        self.cleaning = Arc::new(self.options.cleaning().map(|labels| all.into_cleaning(labels)).unwrap_or_default());
    }

    /// Has the workers clean their rows, and sets the problem by the moments of those.
    fn set_problem(&mut self, link: &mut Link<'_>) -> Result<(), Interruption> {
        let cleaned = link.ask(|_, indices| {
            let own: HashMap<u32, u32> = indices[1..].iter().map(|index| index - 1).zip(0..).collect();
            Request::Clean(self.cleaning.renumbered(|column| own.get(&column).copied()))
        })?;
        let mut all = Moments::default();
        all.grow(self.features.len());
        for (reply, indices) in cleaned.into_iter().zip(&link.indices) {
            if let Reply::Cleaned(moments) = reply {
                all.merge(&moments, |column| indices[column + 1] as usize - 1);
            }
        }
        self.problem.set = self.options.feasible_set(&self.features);
        self.l2 = all.set_scales(&mut self.problem, self.options.loss, self.options.l2, false);
        Ok(())
    }
}

/// Checks the labels of a file's pieces, and notes their classes. Fails at the first piece or label that is of no use.
fn admit_labels<'a>(
    validator: &mut LabelValidator,
    pieces: impl Iterator<Item = &'a Result<Contents, String>>,
) -> Result<(), String> {
    for contents in pieces {
        for (label, _) in &contents.as_ref()?.labels {
            validator.admit_stored(Label::parse(label)).map_err(|fault| fault.message)?;
        }
    }
    Ok(())
}
