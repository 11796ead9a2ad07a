//! `ansps store`.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Result, ensure};
use serde_json::json;

use super::compact;
use super::output::{complain, grouped, say};
use crate::format::{write_batch_row, write_packed_row};
use crate::rows::Run;
use crate::store::{Damage, Found, Held, Lock, RealDisk, StoreError, inspect, repair};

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
    let mut rows = 0;
    let mut held = 0;
    let mut damage = Vec::new();
    let scan = inspect::<StoreError>(&RealDisk, data_dir, |found| {
        match found {
            Found::Live(live) => {
                rows += live.runs.iter().map(Run::len).sum::<usize>();
                held += live.held.len();
            }
            Found::Damage(found) => damage.push(found),
        }
        Ok(())
    })?;
    let features = scan.vocabulary.features.count();
    let segments = scan.segment_count();
    if as_json {
        let damage: Vec<String> = damage.iter().map(ToString::to_string).collect();
        say!(
            "{}",
            json!({ "rows": rows, "held": held, "forgotten_rows": scan.forgotten_rows(), "features": features, "segments": segments, "torn_bytes": scan.torn_bytes, "damage": damage })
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
    fail_on(&damage, data_dir)
}

fn dump(data_dir: &Path, wants_held: bool) -> Result<()> {
    let mut out = std::io::BufWriter::new(std::io::stdout().lock());
    let mut lines = Vec::new();
    let mut damage = Vec::new();
    inspect::<anyhow::Error>(&RealDisk, data_dir, |found| {
        lines.clear();
        match found {
            Found::Damage(found) => damage.push(found),
            Found::Live(live) if wants_held => {
                for held in live.held.into_iter().filter_map(Held::decode) {
                    for row in held.to_batch()?.rows() {
                        write_batch_row(row, &mut lines);
                    }
                }
            }
            Found::Live(live) => {
                for (_, row) in live.runs.iter().flat_map(Run::iter) {
                    write_packed_row(row, live.vocabulary, &mut lines);
                }
            }
        }
        Ok(out.write_all(&lines)?)
    })?;
    out.flush()?;
    fail_on(&damage, data_dir)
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
