//! `ansps predict`.

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::Result;

use super::Usage;
use super::input::{BadRows, InputArgs};
use super::model_args::TableArgs;
use crate::format::Purpose;
use crate::model::{ModelFile, Prediction, Unknown, write_score};
use crate::problem::Loss;
use crate::rows::quoted;

/// Score files with a model: for each row its predicted label, a tab, and its score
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
    #[command(flatten)]
    input: InputArgs,
    #[command(flatten)]
    table: TableArgs,
}

pub fn run(args: Args) -> Result<()> {
    let model = ModelFile::read(&args.model)?.model;
    if args.probability && model.info.loss != Loss::Logistic {
        return Err(Usage(format!(
            "--probability needs a model trained with --loss logistic, and this one has {}",
            model.info.loss.name()
        ))
        .into());
    }
    // Unless told otherwise, columns mean what they meant in training.
    let table = args.table.options().or(serde_json::from_value(model.info.options.clone()).unwrap_or_default());
    let (mut bad, mut lines) = (BadRows::default(), Vec::new());
    let mut checked = PathBuf::new();
    args.input.read(&table, Purpose::Score, |path, batch, _| {
        if checked != path {
            path.clone_into(&mut checked);
            warn_of_unknown(path, model.unknown_features(batch.rows().take(1000)));
        }
        lines.clear();
        for line in batch.in_order() {
            match line {
                Ok(row) => write_line(model.predict(row.entries()), args.probability, &mut lines)?,
                // A line for the bad row too, so that the output still lines up with the input.
                Err(rejection) => {
                    bad.note(path, rejection);
                    writeln!(lines, "error: {}", rejection.fault)?;
                }
            }
        }
        Ok(std::io::stdout().write_all(&lines)?)
    })?;
    bad.verdict(args.input.skip_bad_rows)
}

/// A few new features are normal. Many mean a renamed column, or a number that has become text.
fn warn_of_unknown(path: &Path, Unknown { names, share }: Unknown) {
    if share >= 0.05 {
        tracing::warn!(
            "{}: the model has never seen {:.0}% of the first rows' features, such as {}; they count for nothing",
            path.display(),
            100.0 * share,
            quoted(&names[0])
        );
    }
}

fn write_line(prediction: Prediction<'_>, with_probability: bool, out: &mut Vec<u8>) -> std::io::Result<()> {
    match prediction.class {
        Some(class) => write!(out, "{class}")?,
        None => write_score(prediction.score, out),
    }
    for number in [Some(prediction.score), prediction.probability.filter(|_| with_probability)].into_iter().flatten() {
        out.push(b'\t');
        write_score(number, out);
    }
    writeln!(out)
}
