//! `ansps send`.

mod delivery;
mod lines;
mod tally;

use std::fs::File;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result};
use serde_json::json;
use tokio::sync::mpsc;

pub use self::delivery::{Delivery, encoded_producer};
use self::lines::Chunk;
pub use self::lines::read_ahead;
use super::client::{AccessArgs, DEFAULT_SOCKET, block_on};
use super::input::{BadRows, InputArgs};
use super::model_args::TableArgs;
use super::output::{Progress, grouped, say};
use super::values;
use crate::daemon::Address;
use crate::format::{FormatError, Purpose, Reader, TableOptions, fingerprint};

/// Stream files into a running daemon, each row exactly once. Run it again to resume
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  ansps send history.svm.gz
  ansps send events/ --to trainer.example.org:26542 --token-file token --tls-ca ca.pem
  ansps send growing.vw --producer clicks     sends only the lines added since the last run")]
pub struct Args {
    #[command(flatten)]
    input: InputArgs,
    /// The daemon's socket: HOST:PORT or unix:PATH
    #[arg(long = "to", value_name = "ADDR", default_value = DEFAULT_SOCKET)]
    listen: Address,
    /// For files that grow: remember each one's position by this name and its full path [default: by its content]
    #[arg(long, value_name = "NAME")]
    producer: Option<String>,
    /// Send at most this many rows a second
    #[arg(long, value_name = "ROWS", value_parser = values::count)]
    rate: Option<usize>,
    /// How long to keep trying after a connection is lost
    #[arg(long, value_name = "DURATION", default_value = "60s", value_parser = values::duration)]
    retry_for: Duration,
    /// Print the result as one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    access: AccessArgs,
    #[command(flatten)]
    table: TableArgs,
}

pub fn run(args: Args) -> Result<()> {
    let files = args.input.list_local()?;
    let mut table = args.table.options();
    let endpoint = args.access.endpoint(&args.listen)?;
    let progress = Progress::new("sending");
    let mut bad = BadRows::default();
    let mut delivery = Delivery::new(endpoint, args.rate, args.retry_for);
    if table.id.is_none() {
        table.id = block_on(delivery.id_column())?;
    }
    let mut rejected_before = 0;
    for (index, path) in files.iter().enumerate() {
        let name = || path.display().to_string();
        let is_file = path != Path::new("-") && path.metadata().with_context(name)?.is_file();
        let producer = identity(args.producer.as_deref(), is_file.then_some(path), &table).with_context(name)?;
        let reader = Reader::open(path, &table, Purpose::Learn).with_context(name)?.live();
        let chunks = read_ahead(if is_file && args.producer.is_some() { reader.growing() } else { reader }, args.rate);
        let report = |event: delivery::Event<'_>| match event {
            delivery::Event::Rejected(rejection) => progress.aside(|| bad.note(path, rejection)),
            delivery::Event::Acknowledged { rows, share } => {
                progress.set((index as f64 + share) / files.len() as f64, || format!("{} rows", grouped(rows)))
            }
        };
        let is_hashed = is_file && args.producer.is_none();
        let sending = deliver_and_tally(&mut delivery, &producer, is_hashed, chunks, report);
        rejected_before += block_on(sending).with_context(name)?;
    }
    drop(progress);
    let sent = delivery.stored;
    let known = delivery.sent_before - rejected_before;
    if args.json {
        say!(
            "{}",
            json!({ "rows": sent, "already_stored": known, "rejected_rows": bad.count, "rejected_before": rejected_before })
        )?;
    } else {
        let earlier =
            if rejected_before > 0 { format!(", {} rejected before", grouped(rejected_before)) } else { String::new() };
        say!(
            "{} rows stored, {} sent before, {} rejected{earlier}",
            grouped(sent),
            grouped(known),
            grouped(bad.count)
        )?;
    }
    bad.verdict(args.input.skip_bad_rows)
}

/// Sends one input. Returns how many of the rows that it passed over were rejected when they were sent.
async fn deliver_and_tally(
    delivery: &mut Delivery,
    producer: &str,
    is_hashed: bool,
    chunks: mpsc::Receiver<Result<Chunk, FormatError>>,
    report: impl FnMut(delivery::Event<'_>),
) -> Result<u64> {
    let Delivery { stored, sent_before, rejected, .. } = *delivery;
    let outcome = delivery.deliver(producer, chunks, report).await;
    let passed_over = delivery.sent_before - sent_before;
    // A file that is named by its hash has no position until a row of it is stored, and is sent again in full.
    let has_position = !is_hashed || passed_over > 0 || delivery.stored > stored;
    let rejected = if has_position { delivery.rejected - rejected } else { 0 };
    if rejected == 0 && (passed_over == 0 || outcome.is_err()) {
        return outcome.map(|()| 0);
    }
    let earlier = tally::add_rejected(delivery, producer, rejected).await;
    Ok(outcome.and(earlier)?.min(passed_over))
}

pub fn growing_file_producer(producer: &str, path: &Path) -> Result<String> {
    let path = path.canonicalize().or_else(|_| std::path::absolute(path))?;
    Ok(format!("{producer}/{:016x}", xxhash_rust::xxh3::xxh3_64(path.as_os_str().as_encoded_bytes())))
}

/// The name under which the daemon remembers how far a file, or else a pipe, has been stored.
fn identity(producer: Option<&str>, file: Option<&Path>, table: &TableOptions) -> Result<String> {
    Ok(match (producer, file) {
        (Some(producer), None) => producer.to_owned(),
        (Some(producer), Some(path)) => growing_file_producer(producer, path)?,
        (None, None) => format!("pipe-{:x}-{:x}", crate::rows::now(), fastrand::u128(..)),
        (None, Some(path)) => {
            // A mended copy would be a new producer, and would store the rows before the fault again.
            Reader::open(path, table, Purpose::Learn)?.check_whole()?;
            format!("file-{:032x}", fingerprint(&File::open(path)?, path, table)?)
        }
    })
}
