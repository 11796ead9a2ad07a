//! `ansps export`.

use std::path::PathBuf;

use anyhow::Result;

use super::input::check_outputs;
use super::output::write_file;
use crate::model::Model;
use crate::model::export::Format;

/// Write a model or a checkpoint in another tool's format
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  ansps export --model data/checkpoints/latest.ansps --format onnx --output model.onnx"
)]
pub struct Args {
    /// A model or a checkpoint
    #[arg(long, value_name = "FILE")]
    model: PathBuf,
    /// [default: by the ending of --output, or else json]
    #[arg(long, value_parser = super::values::export_format())]
    format: Option<Format>,
    /// Where to write it; - is standard output
    #[arg(long, value_name = "FILE", default_value = "-")]
    output: PathBuf,
}

pub fn run(args: Args) -> Result<()> {
    let named = |format: &Format| args.output.extension().is_some_and(|ending| ending == format.extension());
    let format = args.format.or(Format::ALL.into_iter().find(named)).unwrap_or_default();
    check_outputs(std::slice::from_ref(&args.model), [&args.output])?;
    write_file(&args.output, &Model::load(&args.model)?.export(format)?)
}
