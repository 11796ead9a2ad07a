//! `ansps store`.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Result, ensure};
use serde_json::json;

use super::compact;
use super::output::{complain, grouped, say};
use crate::format::{write_batch_row, write_packed_row};
use crate::store::{Damage, Lock, RealDisk, Snapshot, StoreError, repair};

#[derive(clap::Args)]
pub struct DataDir {
    /// The daemon's folder, with its store and its checkpoints
    #[arg(long, value_name = "DIR", default_value = "ansps-data")]
    pub data_dir: PathBuf,
}

#[derive(clap::Subcommand)]
pub enum Command {
    /// Check every checksum, and fail if anything is damaged. Changes nothing
    Verify {
        #[command(flatten)]
        data: DataDir,
        /// Print one JSON object
        #[arg(long)]
        json: bool,
    },
    /// Print the rows as lines that `train` and `send` read: LIBSVM, or JSON where that cannot hold a row
    #[command(after_help = "Example:\n  ansps store dump --data-dir data | gzip > rows.gz")]
    Dump {
        #[command(flatten)]
        data: DataDir,
        /// Print the rows that wait for their labels, and the labels that wait for their rows, in place of the others
        #[arg(long)]
        held: bool,
    },
    /// Remove the bytes of forgotten rows. Stop the daemon first
    Compact(DataDir),
    /// Copy every readable row of a damaged store into a new one, and keep the original beside it
    Repair(DataDir),
}

pub fn run(command: Command) -> Result<()> {
    match command {
        Command::Verify { data, json } => verify(&data.data_dir, json),
        Command::Dump { data, held } => dump(&data.data_dir, held),
        Command::Compact(data) => compact::run(&data.data_dir),
        Command::Repair(data) => salvage(&data.data_dir),
    }
}

fn fail_on(damage: &[Damage], data_dir: &Path) -> Result<()> {
    for damage in damage {
        complain(format_args!("{damage}"));
    }
    ensure!(
        damage.is_empty(),
        "the store is damaged. To save every readable row, run: ansps store repair --data-dir {}",
        data_dir.display()
    );
    Ok(())
}

fn verify(data_dir: &Path, as_json: bool) -> Result<()> {
    let snapshot = Snapshot::read(&RealDisk, data_dir)?;
    let scan = &snapshot.scan;
    let rows = snapshot.row_count();
    let held = snapshot.held().count();
    let features = scan.vocabulary.features.count();
    let segments = scan.segments.list.len();
    if as_json {
        let damage: Vec<String> = scan.damage.iter().map(ToString::to_string).collect();
        say!(
            "{}",
            json!({ "rows": rows, "held": held, "forgotten_rows": snapshot.state.forgotten_rows(), "features": features, "segments": segments, "torn_bytes": scan.torn_bytes, "damage": damage })
        )?;
    } else {
        say!("{} sound rows and {} features in {segments} segments", grouped(rows), grouped(features))?;
        if held > 0 {
            say!("{} rows and labels wait for each other", grouped(held))?;
        }
        if scan.torn_bytes > 0 {
            say!(
                "{} bytes at the end were never acknowledged, and the next start cuts them",
                grouped(scan.torn_bytes)
            )?;
        }
    }
    fail_on(&scan.damage, data_dir)
}

fn dump(data_dir: &Path, wants_held: bool) -> Result<()> {
    let mut out = std::io::BufWriter::new(std::io::stdout().lock());
    let snapshot = Snapshot::read(&RealDisk, data_dir)?;
    let mut line = Vec::new();
    if wants_held {
        for held in snapshot.held() {
            for row in held.to_batch()?.rows() {
                line.clear();
                write_batch_row(row, &mut line);
                out.write_all(&line)?;
            }
        }
    } else {
        for run in snapshot.runs() {
            for (_, row) in run.iter() {
                line.clear();
                write_packed_row(row, &snapshot.scan.vocabulary, &mut line);
                out.write_all(&line)?;
            }
        }
    }
    out.flush()?;
    fail_on(&snapshot.scan.damage, data_dir)
}

fn salvage(data_dir: &Path) -> Result<()> {
    ensure!(data_dir.is_dir(), StoreError::Missing(data_dir.to_owned()));
    let _lock = Lock::take(data_dir)?;
    let repaired = repair(Arc::new(RealDisk), data_dir)?;
    let Some(original) = repaired.original else {
        return say!("the store is sound, with {} rows; nothing was changed", grouped(repaired.rows));
    };
    repaired.damage.iter().try_for_each(|damage| say!("{damage}"))?;
    if repaired.lost_names > 0 {
        say!("{} features or labels lost their names, and are now called lost:N", grouped(repaired.lost_names))?;
    }
    say!("saved {} rows; the damaged store is kept as {}", grouped(repaired.rows), original.display())
}
