//! `ansps status`.

use anyhow::Result;
use hyper::Method;
use serde_json::Value;

use super::client::HttpArgs;
use super::output::{self, grouped, printable, say};
use crate::model::Validation;

/// Show what a running daemon is doing
#[derive(clap::Args)]
#[command(after_help = "Example:\n  ansps status --http 127.0.0.1:26580 --json")]
pub struct Args {
    #[command(flatten)]
    daemon: HttpArgs,
    /// Print everything, as one JSON object
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> Result<()> {
    let status = args.daemon.call(Method::GET, "/v1/status")?;
    if args.json {
        return say!("{status}");
    }
    let count = |key: &str| grouped(status[key].as_u64().unwrap_or(0));
    let text = |value: &Value| printable(value.as_str().unwrap_or_default());
    let list = |key: &str| status[key].as_array().into_iter().flatten();
    let validation: Validation = serde_json::from_value(status["validation"].clone())?;
    let bytes = indicatif::HumanBytes(status["store"]["bytes"].as_u64().unwrap_or(0));
    say!(
        "store       {} rows, {} features, {bytes}; {} rejected since the start",
        count("stored_rows"),
        count("features"),
        count("rejected_rows")
    )?;
    if !status["options"]["id_column"].is_null() {
        let labels = |key: &str| grouped(status["labels"][key].as_u64().unwrap_or(0));
        say!(
            "labels      {} rows held, {} labels waiting; since the start {} joined, {} expired, {} unmatched",
            count("held_rows"),
            labels("waiting"),
            labels("joined_rows"),
            labels("expired_rows"),
            labels("unmatched")
        )?;
    }
    if status["forgotten_rows"].as_u64() > Some(0) {
        let state = if status["forgetting"] == true { "still has some of them" } else { "is free of them" };
        say!("forgotten   {} rows; the served model {state}", count("forgotten_rows"))?;
    }
    say!(
        "training    {}: {} rows working, {} waiting, {} certified",
        text(&status["status"]),
        count("working_rows"),
        count("backlog_rows"),
        count("certified_rows")
    )?;
    say!("objective   {}", output::gap(&status))?;
    say!("overall     {}", output::scores(&validation.overall))?;
    say!("recent      {}", output::scores(&validation.recent))?;
    for line in output::candidates(&status["candidates"], 12) {
        say!("{line}")?;
    }
    let stand_in = status["stand_in"].as_str().map_or(String::new(), |reason| format!(" ({reason})"));
    say!(
        "model       version {}{stand_in}, {:.0} s old",
        status["model_version"],
        status["model_age_seconds"].as_f64().unwrap_or(0.0)
    )?;
    say!("checkpoint  {}", status["checkpoint"]["path"].as_str().unwrap_or("none yet"))?;
    for error in [&status["store"]["error"], &status["checkpoint_error"]].into_iter().filter(|error| !error.is_null()) {
        say!("problem     {}", text(error))?;
    }
    list("warnings").try_for_each(|warning| say!("warning     {}", text(warning)))?;
    list("bad_files").try_for_each(|file| say!("bad file    {}: {}", text(&file["path"]), text(&file["error"])))
}
