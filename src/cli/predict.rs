//! `ansps predict`.

use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};

use anyhow::Result;

use super::exit::Usage;
use super::input::{BadRows, InputArgs};
use super::model_args::TableArgs;
use crate::format::Purpose;
use crate::model::{Inputs, Model, Prediction, write_score};
use crate::problem::Loss;
use crate::rows::Batch;

/// Score files with a model: for each row its predicted label, a tab, its score, and the ends of any interval
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  ansps predict --model m.ansps new.parquet
  ansps predict --model data/checkpoints/latest.ansps --probability - < new.svm")]
pub struct Args {
    /// A model or a checkpoint
    #[arg(long, value_name = "FILE")]
    model: PathBuf,
    /// Add a column with the probability of the positive class or, of several classes, of the predicted one
    #[arg(long)]
    probability: bool,
    /// In place of scores, write as CSV the inputs that the export of an --auto model takes
    #[arg(long, conflicts_with = "probability")]
    inputs: bool,
    #[command(flatten)]
    input: InputArgs,
    #[command(flatten)]
    table: TableArgs,
}

pub fn run(args: Args) -> Result<()> {
    let model = Model::load(&args.model)?;
    if args.probability && model.info.loss != Loss::Logistic {
        return Err(Usage(format!(
            "--probability needs a model trained with --loss logistic, and this one has {}",
            model.info.loss.name()
        ))
        .into());
    }
    if args.inputs && !model.has_transformer() {
        let message = "--inputs needs a model trained with --auto; this one's exports take the features themselves";
        return Err(Usage(message.into()).into());
    }
    let inputs = args.inputs.then(|| Inputs::of(&model)).flatten();
    // Unless told otherwise, columns mean what they meant in training.
    let table = args.table.options().or(model.table_options());
    let mut bad = BadRows::default();
    let mut lines = Vec::new();
    let mut checked = PathBuf::new();
    let files = args.input.list()?;
    if let Some(inputs) = &inputs {
        let header: Vec<String> = inputs.names.iter().map(|name| csv_field(name)).collect();
        writeln!(std::io::stdout(), "{}", header.join(","))?;
    }
    let mut is_stale = false;
    files.read(&table, Purpose::Score, |path, batch, _| {
        if checked != path {
            path.clone_into(&mut checked);
            for warning in model.warnings_about(&batch) {
                tracing::warn!("{}: {warning}", path.display());
            }
        }
        if !is_stale && let Some(warning) = model.staleness(&batch) {
            is_stale = true;
            tracing::warn!("{}: {warning}", path.display());
        }
        if let Some(inputs) = &inputs {
            return Ok(write_inputs(inputs, path, &batch, &mut bad)?);
        }
        lines.clear();
        for line in batch.in_order() {
            let scored =
                line.map_err(Clone::clone).and_then(|row| model.score_row(row).map_err(|fault| fault.at(row.place)));
            match scored {
                Ok(prediction) => write_line(prediction, args.probability, &mut lines)?,
                // A line for the bad row too, so that the output still lines up with the input.
                Err(rejection) => {
                    bad.note(path, &rejection);
                    writeln!(lines, "error: {}", rejection.fault)?;
                }
            }
        }
        Ok(std::io::stdout().write_all(&lines)?)
    })?;
    bad.verdict(args.input.skip_bad_rows)
}

fn write_inputs(inputs: &Inputs<'_>, path: &Path, batch: &Batch, bad: &mut BadRows) -> std::io::Result<()> {
    let mut out = BufWriter::new(std::io::stdout().lock());
    for line in batch.in_order() {
        match line.map_err(Clone::clone).and_then(|row| inputs.of_row(row).map_err(|fault| fault.at(row.place))) {
            Ok(values) => {
                // All the digits, so that a reader in either precision meets the trees' thresholds exactly.
                let fields: Vec<String> = values.into_iter().map(|value| f64::from(value).to_string()).collect();
                writeln!(out, "{}", fields.join(","))?;
            }
            Err(rejection) => {
                bad.note(path, &rejection);
                writeln!(out, "{}", csv_field(&format!("error: {}", rejection.fault)))?;
            }
        }
    }
    out.flush()
}

fn csv_field(text: &str) -> String {
    if text.contains([',', '"', '\n', '\r']) { format!("\"{}\"", text.replace('"', "\"\"")) } else { text.into() }
}

fn write_line(prediction: Prediction<'_>, with_probability: bool, out: &mut Vec<u8>) -> std::io::Result<()> {
    match prediction.class {
        Some(class) => write!(out, "{class}")?,
        None => write_score(prediction.score, out),
    }
    let probability = prediction.probability.filter(|_| with_probability);
    for number in [Some(prediction.score), probability, prediction.lower, prediction.upper].into_iter().flatten() {
        out.push(b'\t');
        write_score(number, out);
    }
    writeln!(out)
}
