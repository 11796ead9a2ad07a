//! Doing to the store what was done to a table's rows.
//!
//! A commit names files, and a delete or an update writes a file's other rows again. So rows are compared by content:
//! those that only the old files have are forgotten, and those that only the new ones have are stored. Each step can be
//! repeated after a kill, and then does only what is left.

use std::collections::HashMap;
use std::fs::File;
use std::path::PathBuf;
use std::sync::Arc;

use super::part::Part;
use super::snapshot::Change;
use crate::format::{FormatError, Purpose, Reader, TableOptions, fingerprint};
use crate::rows::{Batch, BatchRow, Digester, id_digest};
use crate::source::contract::{FINISHED, Sink, SinkError, Stream};
use crate::source::failure::Failure;
use crate::source::storage::{Storage, open_ahead};
use crate::source::whole::store_file;
use crate::store::{ByContent, Census, Selection, SourceId, SourceKind, count_off};

/// One step from a version of a table to a later one.
pub struct Step<'a> {
    pub table: SourceId,
    /// What all of the table's rows can be found by.
    pub mark: u64,
    /// Rises from step to step.
    pub number: u64,
    pub storage: &'a Arc<dyn Storage>,
    pub options: &'a TableOptions,
    pub sink: &'a dyn Sink,
}

/// What the store knows a row by.
fn identity(row: BatchRow<'_>, digest: u64) -> u64 {
    row.id.map_or(digest, id_digest)
}

impl Step<'_> {
    /// Returns how many rows were forgotten.
    pub fn apply(&self, Change { removed, added }: &Change) -> Result<u64, Failure> {
        if removed.is_empty() {
            return self.append(added, |_, _| Ok(())).map(|()| 0);
        }
        let mut old = Census::default();
        let mut identities = HashMap::new();
        self.scan(removed, |row, digest| {
            *old.entry(digest).or_default() += 1;
            identities.extend(row.id.map(|id| (digest, id_digest(id))));
        })?;
        let mut gone = old.clone();
        let mut has_new = false;
        self.scan(added, |_, digest| has_new |= !count_off(&mut gone, digest))?;
        let gone = gone.into_iter().filter(|&(_, count)| count > 0);
        let gone: Census = gone.map(|(digest, count)| (*identities.get(&digest).unwrap_or(&digest), count)).collect();

        let position = (self.table.child("forgotten"), self.number);
        let mut forgotten = 0;
        if !gone.is_empty() && self.sink.position(position.0)? < self.number {
            let (count, unmatched) =
                self.sink.forget(Selection { position: Some(position), ..self.rows(ByContent::These(gone)) })?;
            forgotten = count;
            self.warn_of_unmatched(&removed[0], unmatched.values().sum());
            self.sink.advance(position.0, self.number)?;
        }
        if has_new {
            self.store_some(added, "", |_, digest| !count_off(&mut old, digest))?;
        }
        Ok(forgotten)
    }

    /// Stores a table for the first time. Its files may have been taken as plain ones, before it had a log or by a
    /// release that knew no tables. Those rows give way.
    pub fn load(&self, parts: &[Part], former_files: &[PathBuf]) -> Result<(), Failure> {
        let marks: Vec<u64> = former_files.iter().map(|path| SourceId::of_path(path).mark()).collect();
        if !marks.is_empty() {
            self.sink.forget(Selection { marks: Some(marks), ..Selection::default() })?;
        }
        self.append(parts, |part, file| {
            let content = SourceId { kind: SourceKind::File, id: fingerprint(file, &part.path, self.options)? };
            if self.sink.position(content)? > 0 {
                self.sink.forget(Selection { marks: Some(vec![content.mark()]), ..Selection::default() })?;
            }
            Ok(())
        })
    }

    /// Makes the store hold the rows of `parts` and no others of this table, with no word of what has changed.
    /// Returns how many rows were forgotten.
    pub fn reconcile(&self, parts: &[Part]) -> Result<u64, Failure> {
        let mut wanted = Census::default();
        self.scan(parts, |row, digest| *wanted.entry(identity(row, digest)).or_default() += 1)?;
        let (forgotten, mut missing) = self.sink.forget(self.rows(ByContent::AllBut(wanted)))?;
        // What is missing differs from try to try. A row with an id may have another label, and is never stored twice.
        let attempt = fastrand::u64(..).to_string();
        self.store_some(parts, &attempt, |row, digest| row.id.is_some() || count_off(&mut missing, digest))?;
        Ok(forgotten)
    }

    fn warn_of_unmatched(&self, Part { root, .. }: &Part, count: u64) {
        let message = format_args!(
            "{count} rows that {root:?} has deleted were not found in the store; that is as it should be if they were \
             rejected, forgotten or dropped by retention, but if its columns have changed their roles, they are still stored"
        );
        if count > 0 {
            self.options.warnings.add("unmatched", &root.to_string_lossy(), message);
        }
    }

    fn rows(&self, by_content: ByContent) -> Selection {
        Selection { marks: Some(vec![self.mark]), by_content: Some(by_content), ..Selection::default() }
    }

    fn stream(&self, part: &Part, attempt: &str) -> Stream {
        let id = self.table.child(format!("{} {attempt} {}", self.number, part.key));
        Stream { id, name: part.path.to_string_lossy().into_owned(), file: Some(self.mark) }
    }

    fn read(&self, part: &Part, file: &File) -> Result<Reader, FormatError> {
        part.read(file.try_clone()?, &**self.storage, self.options, Purpose::Learn)
    }

    fn for_each(
        &self,
        parts: &[Part],
        mut each: impl FnMut(&Part, &File) -> Result<(), Failure>,
    ) -> Result<(), Failure> {
        let opened = open_ahead(self.storage, parts.iter().map(|part| part.path.clone()).collect());
        parts.iter().zip(opened).try_for_each(|(part, opened)| {
            self.sink.check_writable()?;
            opened.map_err(Into::into).and_then(|opened| each(part, &opened.file)).map_err(|it| it.in_file(&part.path))
        })
    }

    fn append(&self, parts: &[Part], before: impl Fn(&Part, &File) -> Result<(), Failure>) -> Result<(), Failure> {
        let mut left = Vec::new();
        for part in parts {
            left.extend((self.sink.position(self.stream(part, "").id)? != FINISHED).then(|| part.clone()));
        }
        self.for_each(&left, |part, file| {
            before(part, file)?;
            store_file(&self.stream(part, ""), || self.read(part, file), |_| (), || Ok(()), self.sink)?;
            Ok(())
        })
    }

    /// The part's batches, with their labels as the store spells them.
    fn batches(&self, part: &Part, file: &File) -> Result<impl Iterator<Item = Result<Batch, SinkError>>, FormatError> {
        let mut validator = self.sink.validator();
        Ok(self.read(part, file)?.map(move |batch| {
            let mut batch = batch?;
            validator.respell(&mut batch);
            Ok(batch)
        }))
    }

    fn scan(&self, parts: &[Part], mut each: impl FnMut(BatchRow<'_>, u64)) -> Result<(), Failure> {
        self.for_each(parts, |part, file| {
            for batch in self.batches(part, file)? {
                let batch = batch?;
                let mut digester = Digester::of_batch(&batch);
                batch.rows().for_each(|row| each(row, digester.read(row)));
            }
            Ok(())
        })
    }

    fn store_some(
        &self,
        parts: &[Part],
        attempt: &str,
        mut is_new: impl FnMut(BatchRow<'_>, u64) -> bool,
    ) -> Result<(), Failure> {
        self.for_each(parts, |part, file| {
            let mut new_rows = self.batches(part, file)?.map(|batch| {
                let mut batch = batch?;
                let mut digester = Digester::of_batch(&batch);
                let old: Vec<u64> =
                    batch.rows().filter(|&row| !is_new(row, digester.read(row))).map(|row| row.place).collect();
                batch.renumber(batch.end, |place| old.binary_search(&place).is_err().then_some(place));
                Ok(batch)
            });
            self.sink.store(&self.stream(part, attempt), &mut new_rows)?;
            Ok(())
        })
    }
}
