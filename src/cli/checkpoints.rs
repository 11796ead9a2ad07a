//! `ansps checkpoints`.

use std::path::PathBuf;

use anyhow::Result;
use hyper::Method;
use serde_json::{Value, json};

use super::client::HttpArgs;
use super::output::{self, grouped, printable, say};
use super::store::DataDir;
use crate::model::{Checkpoints, ModelFile};

#[derive(clap::Subcommand)]
pub enum Command {
    /// List the checkpoints in a data folder, newest first
    List {
        #[command(flatten)]
        data: DataDir,
        /// Print one JSON object
        #[arg(long)]
        json: bool,
    },
    /// Show what made a model or a checkpoint, and its largest weights
    #[command(after_help = "Example:\n  ansps checkpoints show data/checkpoints/latest.ansps --top 30")]
    Show {
        file: PathBuf,
        /// How many weights to show
        #[arg(long, value_name = "COUNT", default_value_t = 10)]
        top: usize,
        /// Print one JSON object
        #[arg(long)]
        json: bool,
    },
    /// Ask a running daemon for a checkpoint now
    Take(HttpArgs),
    /// Make a running daemon serve an older checkpoint until `unpin`. Training goes on
    #[command(after_help = "Example:\n  ansps checkpoints pin 1520")]
    Pin {
        version: u64,
        #[command(flatten)]
        daemon: HttpArgs,
    },
    /// Go back to serving the newest model
    Unpin(HttpArgs),
}

pub fn run(command: Command) -> Result<()> {
    match command {
        Command::List { data, json } => list(&Checkpoints::in_data_dir(&data.data_dir), json),
        Command::Show { file, top, json } => show(&file, top, json),
        Command::Take(daemon) => {
            say!("{}", daemon.call(Method::POST, "/v1/checkpoint")?["path"].as_str().unwrap_or_default())
        }
        Command::Pin { version, daemon } => {
            daemon.call(Method::POST, &format!("/v1/model/pin?version={version}"))?;
            say!("serving version {version} until `ansps checkpoints unpin`")
        }
        Command::Unpin(daemon) => {
            say!("serving the newest model, version {}", daemon.call(Method::DELETE, "/v1/model/pin")?["model_version"])
        }
    }
}

fn list(checkpoints: &Checkpoints, as_json: bool) -> Result<()> {
    let versions = checkpoints.versions()?;
    let infos = versions
        .iter()
        .map(|&version| (version, ModelFile::read(&checkpoints.path(version)).map(|file| file.model.info)));
    if as_json {
        let entry = |(version, info): (u64, Result<_, crate::error::Error>)| {
            let mut entry =
                info.map_or_else(|error| json!({ "version": version, "error": error.to_string() }), |info| json!(info));
            entry["path"] = json!(checkpoints.path(version).to_string_lossy());
            entry
        };
        return say!("{}", json!({ "checkpoints": infos.map(entry).collect::<Value>() }));
    }
    if versions.is_empty() {
        return say!("there is no checkpoint in {}", checkpoints.folder().display());
    }
    say!("{:>10}  {:<20}  {:>13}  {:>8}  recent rows", "version", "created", "rows", "gap")?;
    for (version, info) in infos {
        match info {
            Ok(info) => {
                let gap = info.gap.map_or("-".into(), |gap| format!("{gap:.1e}"));
                let whose =
                    info.gap_candidate.map_or(String::new(), |name| format!("; the gap is the candidate \"{name}\"'s"));
                say!(
                    "{version:>10}  {}  {:>13}  {gap:>8}  {}{whose}",
                    output::time(info.created),
                    grouped(info.rows),
                    output::scores(&info.validation.recent)
                )
            }
            Err(error) => say!("{version:>10}  {error}"),
        }?;
    }
    Ok(())
}

fn show(path: &std::path::Path, top: usize, as_json: bool) -> Result<()> {
    let model = ModelFile::read(path)?.model;
    let info = &model.info;
    let largest = model.largest_weights(top);
    if as_json {
        let mut all = json!(info);
        all["features"] = json!(model.features.count());
        all["largest_weights"] = json!(largest);
        return say!("{all}");
    }
    say!("version     {}, created {}", info.version, output::time(info.created))?;
    say!(
        "trained on  {} rows ({} certified), {} features; {}",
        grouped(info.rows),
        grouped(info.certified_rows),
        grouped(model.features.count()),
        info.status.name()
    )?;
    say!("objective   {}", output::gap(&json!(info)))?;
    say!("overall     {}", output::scores(&info.validation.overall))?;
    say!("recent      {}", output::scores(&info.validation.recent))?;
    say!("classes     {}", json!(info.classes))?;
    let is_set = |value: &Value| !value.is_null() && *value != json!([]) && *value != json!(false);
    let options = info.options.as_object().into_iter().flatten().filter(|(_, value)| is_set(value));
    say!("options     {}", options.map(|(key, value)| format!("{key}={value}")).collect::<Vec<_>>().join(" "))?;
    say!("largest weights")?;
    largest.iter().try_for_each(|entry| {
        let class = entry.class.map_or(String::new(), |class| format!("  (class {})", printable(class)));
        say!("{:>+14.6}  {}{class}", entry.weight, printable(&entry.feature))
    })
}
