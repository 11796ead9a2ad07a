//! The files that a command reads, and what happens at a bad row.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail, ensure};
use serde_json::{Value, json};

use super::exit::Usage;
use super::output::{Progress, complain, grouped, say};
use crate::format::{Purpose, TableOptions, list_files};
use crate::learner::{JoinCounts, Learner};
use crate::rows::{Batch, Cause, Rejection};
use crate::source::{DataFile, data_files, is_url};

/// With --skip-bad-rows, only this many are shown.
const SHOWN: u64 = 20;
/// Batches that are read ahead of their use. More would smooth out a slow file, and hold more memory.
const BATCHES_AHEAD: usize = 8;

#[derive(clap::Args)]
pub struct InputArgs {
    /// Files, folders or s3:// URLs of CSV, Parquet, Arrow, LIBSVM, VW or JSON, maybe gzip or zstd, or Delta tables; - is standard input
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Count bad rows and go on, instead of failing
    #[arg(long)]
    pub skip_bad_rows: bool,
}

/// Reports bad rows as `FILE:LINE: CAUSE`, and counts them.
#[derive(Default)]
pub struct BadRows {
    pub count: u64,
    /// Those that were more than a null label.
    faults: u64,
}

impl BadRows {
    pub fn describe(path: &Path, place: u64, cause: &dyn std::fmt::Display) -> String {
        format!("{}:{place}: {cause}", path.display())
    }

    pub fn note(&mut self, path: &Path, rejection: &Rejection) {
        self.count += 1;
        self.faults += u64::from(rejection.fault.cause != Cause::NullLabel);
        match self.count {
            ..=SHOWN => complain(format_args!("{}", Self::describe(path, rejection.place, &rejection.fault))),
            count if count == SHOWN + 1 => complain(format_args!("further bad rows are only counted")),
            _ => {}
        }
    }

    /// Fails a command that has done all its good rows, unless bad ones were expected.
    pub fn verdict(&self, skip: bool) -> Result<()> {
        ensure!(
            skip || self.faults == 0,
            "{} bad rows were left out; pass --skip-bad-rows if that is expected",
            grouped(self.count)
        );
        Ok(())
    }
}

/// The files that a command reads, listed once.
pub struct Inputs {
    pub files: Vec<DataFile>,
    skip_bad_rows: bool,
}

fn unreadable((path, error): (PathBuf, std::io::Error)) -> anyhow::Error {
    anyhow!("cannot read {}: {error}", path.display())
}

impl InputArgs {
    pub fn new(paths: Vec<PathBuf>, skip_bad_rows: bool) -> Self {
        Self { paths, skip_bad_rows }
    }

    /// What `find` finds for each path.
    fn find_all<T>(&self, find: impl Fn(&Path) -> Result<Vec<T>>) -> Result<Vec<T>> {
        let mut files = Vec::new();
        for path in &self.paths {
            let found = find(path)?;
            ensure!(!found.is_empty(), "the folder {} holds no data file", path.display());
            files.extend(found);
        }
        Ok(files)
    }

    pub fn list(&self) -> Result<Inputs> {
        let files = self.find_all(|path| data_files(path).map_err(unreadable))?;
        Ok(Inputs { files, skip_bad_rows: self.skip_bad_rows })
    }

    /// For a command that knows a file by its content, and so cannot follow a table.
    pub fn list_local(&self) -> Result<Vec<PathBuf>> {
        self.find_all(|path| {
            ensure!(!is_url(path), "cannot read {}: give a URL to the daemon's --watch", path.display());
            if path == Path::new("-") {
                return Ok(vec![path.to_owned()]);
            }
            list_files(path).collect::<Result<_, _>>().map_err(unreadable)
        })
    }
}

/// Refuses to write any of `outputs` over one of `inputs`.
pub fn check_outputs<'a>(
    inputs: &[impl AsRef<Path>],
    outputs: impl IntoIterator<Item = &'a PathBuf>,
) -> Result<(), Usage> {
    for output in outputs.into_iter().filter_map(|path| path.canonicalize().ok()).filter(|path| path.is_file()) {
        if inputs.iter().any(|input| input.as_ref().canonicalize().is_ok_and(|input| input == output)) {
            return Err(Usage(format!("{} is an input, and would be overwritten", output.display())));
        }
    }
    Ok(())
}

impl Inputs {
    /// Calls `each` with every batch of every file, and the share of all input that has been read.
    pub fn read(
        &self,
        table: &TableOptions,
        purpose: Purpose,
        mut each: impl FnMut(&Path, Batch, f64) -> Result<()>,
    ) -> Result<()> {
        let paths = self.files.iter().map(|file| &file.path);
        for (index, (path, reader)) in paths.zip(DataFile::readers(&self.files, table, purpose)).enumerate() {
            let name = || path.display().to_string();
            let reader = reader.with_context(name)?;
            let mut reader = if purpose == Purpose::Score { reader.live() } else { reader };
            // The next batches are read while these are used. After a failure the thread just ends.
            let (sender, batches) = std::sync::mpsc::sync_channel(BATCHES_AHEAD);
            let reading = std::thread::spawn(move || {
                while reader.next().is_some_and(|batch| sender.send((batch, reader.progress())).is_ok()) {}
            });
            for (batch, share) in batches {
                each(path, batch.with_context(name)?, (index as f64 + share) / self.files.len() as f64)?;
            }
            reading.join().map_err(|_| anyhow!("reading {} failed", name()))?;
        }
        Ok(())
    }

    /// Appends every row to `learner`.
    pub fn append_to(&self, learner: &mut Learner, table: &TableOptions) -> Result<Appended> {
        let progress = Progress::new("reading");
        let mut bad = BadRows::default();
        let mut report = |path: &Path, rejections: Vec<Rejection>| {
            for rejection in rejections {
                if !self.skip_bad_rows && rejection.fault.cause != Cause::NullLabel {
                    let fault = BadRows::describe(path, rejection.place, &rejection.fault);
                    bail!("{fault} (--skip-bad-rows goes on without such rows)");
                }
                progress.aside(|| bad.note(path, &rejection));
            }
            Ok(())
        };
        let mut rows = 0;
        // A label may lie in any later file, so rows with ids are all read first.
        let mut unjoined = Vec::new();
        self.read(table, Purpose::Learn, |path, batch, share| {
            rows += batch.len();
            progress.set(share, || format!("{} rows", grouped(rows)));
            if table.id.is_none() {
                return report(path, learner.append_batch(batch));
            }
            unjoined.push((path.to_owned(), batch));
            Ok(())
        })?;
        let (paths, batches): (Vec<_>, Vec<_>) = unjoined.into_iter().unzip();
        let (joins, rejections) = table.id.is_some().then(|| learner.append_joined(batches)).unzip();
        for (path, rejections) in paths.iter().zip(rejections.unwrap_or_default()) {
            report(path, rejections)?;
        }
        Ok(Appended { rejected: bad.count, joins })
    }
}

/// What became of the rows that are not simply learned.
pub struct Appended {
    pub rejected: u64,
    /// `None` unless rows have ids.
    pub joins: Option<JoinCounts>,
}

impl Appended {
    /// `result`, with the counts of a join beside its other keys.
    pub fn add_to(&self, mut result: Value) -> Value {
        if let (Some(result), Value::Object(counts)) = (result.as_object_mut(), json!(self.joins)) {
            result.extend(counts);
        }
        result
    }

    pub fn say_joins(&self) -> Result<()> {
        let Some(joins) = self.joins else { return Ok(()) };
        say!(
            "labels     {} joined, {} corrected, {} with no row; {} rows expired, {} still held, {} repeated",
            grouped(joins.joined_rows),
            grouped(joins.corrected_labels),
            grouped(joins.unmatched_labels),
            grouped(joins.expired_rows),
            grouped(joins.held_rows),
            grouped(joins.duplicate_rows)
        )
    }
}
