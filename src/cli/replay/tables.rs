//! `ansps replay` for a program that holds its rows already.

use std::ops::ControlFlow;

use super::outcome::{GivenBacktest, Replayed};
use crate::cli::flags::{Flags, parse_flags};
use crate::cli::input::Appended;
use crate::cli::keys::Keywords;
use crate::cli::model_args::ModelArgs;
use crate::error::Error;
use crate::format::{Purpose, Rows};
use crate::learner::{Backtest, Learner, Options};
use crate::rows::{Batch, Cause};

#[derive(clap::Args)]
struct Args {
    #[command(flatten)]
    backtest: Flags<GivenBacktest>,
    #[command(flatten)]
    options: ModelArgs,
}

/// A backtest: each block of rows is scored by the model so far, and only then learned.
#[derive(Debug)]
pub struct Replay {
    options: Options,
    backtest: Backtest,
}

impl Replay {
    /// Takes the flags of `ansps replay` that name no file, such as `--block=1d`.
    pub fn from_flags(flags: &[String]) -> Result<Self, Error> {
        let Args { backtest: Flags(GivenBacktest(backtest)), options } = parse_flags(flags)?;
        let options = options.options().map_err(|usage| Error::InvalidOptions(usage.0))?;
        Ok(Self { options, backtest })
    }

    /// Takes the same options as keywords, such as `block` with `1d`.
    pub fn from_keywords(mut keywords: Keywords) -> Result<Self, Error> {
        let GivenBacktest(backtest) = keywords.take()?;
        Ok(Self { options: Options::from_keywords(keywords)?, backtest })
    }

    /// Replays the `inputs` in turn, unless `watch` breaks off after a block. Rows with a null label are left out, and
    /// any other bad row is an error.
    pub fn run(
        self,
        inputs: &[Rows<'_>],
        mut watch: impl FnMut() -> ControlFlow<()> + Send,
    ) -> Result<Replayed, Error> {
        let mut learner = Learner::for_backtest(self.options.clone(), self.backtest);
        let mut rejections = Vec::new();
        let mut unjoined: Vec<Batch> = Vec::new();
        for rows in inputs {
            rows.read(&self.options.table, Purpose::Learn, |batch| {
                match self.options.table.id {
                    Some(_) => unjoined.push(batch),
                    None => rejections.extend(learner.append_batch(batch)),
                }
                Ok(())
            })?;
        }
        let (joins, of_joined) = self.options.table.id.is_some().then(|| learner.append_joined(unjoined)).unzip();
        rejections.extend(of_joined.into_iter().flatten().flatten());
        if let Some(bad) = rejections.iter().find(|bad| bad.fault.cause != Cause::NullLabel) {
            return Err(Error::bad_row(bad.place, &bad.fault));
        }
        let appended = Appended { rejected: rejections.len() as u64, joins };
        Replayed::run(learner, self.options, self.backtest, appended, true, |_, _| watch())
    }
}
