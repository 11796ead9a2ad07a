//! The files that a command reads, and what happens at a bad row.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail, ensure};

use super::output::{Progress, complain, grouped};
use crate::format::{Purpose, Reader, TableOptions, list_files};
use crate::learner::{Intake, Options};
use crate::model::Task;
use crate::rows::{Batch, Cause, Rejection};
use crate::store::Commit;

/// With --skip-bad-rows, only this many are shown.
const SHOWN: u64 = 20;

#[derive(clap::Args)]
pub struct InputArgs {
    /// Files or folders of Parquet, Arrow, LIBSVM, VW or JSON Lines, maybe gzip or zstd; - is standard input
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

pub struct Loaded {
    pub task: Task,
    pub blocks: Vec<Commit>,
    pub rejected: u64,
}

impl InputArgs {
    pub fn files(&self) -> Result<Vec<PathBuf>> {
        let mut files = Vec::new();
        for path in &self.paths {
            let before = files.len();
            if path == Path::new("-") {
                files.push(path.clone());
                continue;
            }
            for found in list_files(path) {
                files.push(found.map_err(|(path, error)| anyhow!("cannot read {}: {error}", path.display()))?);
            }
            ensure!(files.len() > before, "the folder {} holds no data file", path.display());
        }
        Ok(files)
    }

    /// Calls `each` with every batch of every file, and the share of all input that has been read.
    pub fn read(
        &self,
        table: &TableOptions,
        purpose: Purpose,
        mut each: impl FnMut(&Path, Batch, f64) -> Result<()>,
    ) -> Result<()> {
        let files = self.files()?;
        for (index, path) in files.iter().enumerate() {
            let name = || path.display().to_string();
            let reader = Reader::open(path, table, purpose).with_context(name)?;
            let mut reader = if purpose == Purpose::Score { reader.live() } else { reader };
            // The next batches are read while these are used. After a failure the thread just ends.
            let (sender, batches) = std::sync::mpsc::sync_channel(8);
            let reading = std::thread::spawn(move || {
                while reader.next().is_some_and(|batch| sender.send((batch, reader.progress())).is_ok()) {}
            });
            for (batch, share) in batches {
                each(path, batch.with_context(name)?, (index as f64 + share) / files.len() as f64)?;
            }
            reading.join().map_err(|_| anyhow!("reading {} failed", name()))?;
        }
        Ok(())
    }

    /// Reads every row into memory, in blocks of `block_rows`.
    pub fn load(&self, options: &Options, max_features: usize, block_rows: usize) -> Result<Loaded> {
        let (mut intake, mut bad, mut rows) = (Intake::new(options, max_features, block_rows), BadRows::default(), 0);
        let progress = Progress::new("reading");
        self.read(&options.table, Purpose::Learn, |path, batch, share| {
            rows += batch.len();
            progress.set(share, || format!("{} rows", grouped(rows)));
            for rejection in intake.add(batch) {
                if !self.skip_bad_rows && rejection.fault.cause != Cause::NullLabel {
                    bail!(
                        "{} (--skip-bad-rows goes on without such rows)",
                        BadRows::describe(path, rejection.place, &rejection.fault)
                    );
                }
                progress.aside(|| bad.note(path, &rejection));
            }
            Ok(())
        })?;
        let (mut gate, blocks) = intake.finish();
        ensure!(
            !blocks.is_empty(),
            "there are no rows to learn from{}",
            if bad.count > 0 { ": every row was rejected" } else { "" }
        );
        let task = gate.settle_task();
        let weighs = |block: &Commit| block.runs.iter().any(|run| run.iter().any(|(_, row)| row.weight() > 0.0));
        ensure!(
            blocks.iter().any(weighs),
            "every row has the weight 0, so there is nothing to learn from; check --weight-column"
        );
        gate.check_classes(options).map_err(|cause| anyhow!(cause))?;
        Ok(Loaded { task, blocks, rejected: bad.count })
    }
}
