//! `ansps forget`.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use hyper::Method;
use serde_json::{Map, Value, json};

use super::client::HttpArgs;
use super::exit::Usage;
use super::output::{grouped, say};
use super::send::{encoded_producer, growing_file_producer};
use crate::format::Lake;
use crate::format::{TableOptions, fingerprint};
use crate::rows::quoted;

/// Make a running daemon forget rows, as if they had never come. A row must meet every option that is given
#[derive(clap::Args)]
#[command(
    group(clap::ArgGroup::new("selection").required(true).multiple(true).args(["rows", "ids", "file", "values", "producer"])),
    after_help = "\
Examples:
  ansps forget --file inbox/bad-batch.parquet --dry-run
  ansps forget --where user=u1042
  ansps forget --ids requests.txt

The rows' bytes stay in the store until `ansps store compact`."
)]
pub struct Args {
    /// Rows by number, counted from 1 as `store dump` prints them now, with both ends
    #[arg(long, value_name = "FROM-TO")]
    rows: Option<String>,
    /// Rows whose ids are in this file, one to a line; - is standard input
    #[arg(long, value_name = "FILE")]
    ids: Option<PathBuf>,
    /// Rows that came from this file, watched or sent
    #[arg(long, value_name = "PATH")]
    file: Option<PathBuf>,
    /// Rows that this producer sent or, with --file, the name that the file was sent under
    #[arg(long, value_name = "NAME")]
    producer: Option<String>,
    /// Rows that have this value. Repeatable
    #[arg(long = "where", value_name = "COLUMN=VALUE", value_parser = column_and_value)]
    values: Vec<(String, String)>,
    /// Only say how many rows would go
    #[arg(long)]
    dry_run: bool,
    /// Print the answer as one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    daemon: HttpArgs,
}

fn column_and_value(text: &str) -> Result<(String, String), String> {
    let parts = text.split_once('=').filter(|(column, value)| !column.trim().is_empty() && !value.trim().is_empty());
    parts
        .map(|(column, value)| (column.trim().into(), value.into()))
        .ok_or("expected COLUMN=VALUE, such as user=u1042".into())
}

pub fn run(args: Args) -> Result<()> {
    let answer = args.daemon.post("/v1/forget", &request(&args)?)?;
    if args.json {
        return say!("{answer}");
    }
    let count = |key: &str| answer[key].as_u64().unwrap_or(0);
    let held =
        if count("held_rows") > 0 { format!(", {} of them held", grouped(count("held_rows"))) } else { String::new() };
    let [did, remain] = if args.dry_run { ["would forget", "would remain"] } else { ["forgot", "remain"] };
    let rows = if count("rows") == 1 { "row" } else { "rows" };
    say!("{did} {} {rows}{held}; {} {remain}", grouped(count("rows")), grouped(count("remaining_rows")))?;
    if count("unknown_ids") > 0 {
        say!("{} of the ids matched no row", grouped(count("unknown_ids")))?;
    }
    Ok(())
}

fn request(args: &Args) -> Result<Value> {
    let mut values = Map::new();
    for (column, value) in &args.values {
        let is_new = values.insert(column.clone(), json!(value)).is_none();
        ensure!(
            is_new,
            Usage(format!("--where names {} twice, and no row has two values; forget each in turn", quoted(column)))
        );
    }
    let mut request = json!({ "rows": args.rows, "where": values, "dry_run": args.dry_run });
    if let Some(path) = &args.ids {
        request["ids"] = json!(read_ids(path).with_context(|| format!("--ids {}", path.display()))?);
    }
    if let Some(path) = &args.file {
        ensure!(
            !path.is_dir() || path.join(Lake::Delta.folder()).exists(),
            Usage(format!("--file {} is a folder; name each of its files in turn", path.display()))
        );
        let is_url = path.to_string_lossy().contains("://");
        request["file"] = json!(if is_url { path.clone() } else { std::path::absolute(path)? }.to_string_lossy());
        // A file that has been removed is still known by its path.
        if let Some(file) = File::open(path).ok().filter(|_| !path.is_dir()) {
            let options = args.daemon.call(Method::GET, "/v1/status")?["options"].take();
            let table: TableOptions = serde_json::from_value(options)?;
            request["fingerprint"] = json!(format!("{:032x}", fingerprint(&file, path, &table)?));
        }
    }
    if let Some(name) = &args.producer {
        let name = args.file.as_deref().map_or(Ok(name.clone()), |path| growing_file_producer(name, path))?;
        request["producer"] = json!(encoded_producer(&name));
    }
    Ok(request)
}

/// The lines of a list, or of a CSV file of one column. A header is taken for an id that no row has.
fn read_ids(path: &Path) -> Result<Vec<String>> {
    let input: Box<dyn Read> =
        if path == Path::new("-") { Box::new(std::io::stdin()) } else { Box::new(File::open(path)?) };
    let mut text = String::new();
    encoding_rs_io::DecodeReaderBytes::new(input).read_to_string(&mut text).context("it is not text")?;
    let unquoted = |line: &str| match line.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')) {
        Some(inside) => inside.replace("\"\"", "\""),
        None => line.to_owned(),
    };
    let lines = text.trim_start_matches('\u{feff}').split(['\n', '\r']).map(str::trim);
    let ids: Vec<String> = lines.filter(|line| !line.is_empty()).map(unquoted).collect();
    ensure!(!ids.is_empty(), "it holds no id");
    Ok(ids)
}
