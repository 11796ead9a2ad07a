//! A backtest's errors, for a person to read.

use anyhow::Result;

use crate::cli::output::{grouped, printable, say};
use crate::cli::plot::figure;
use crate::forecast::{Backtest, Errors};

/// Of more steps than this, some are shown.
const MOST_STEPS: usize = 12;
const NAME_WIDTH: usize = 22;

pub fn print(backtest: &Backtest) -> Result<()> {
    let Backtest { origins, lag, overall, steps, totals, worst, .. } = backtest;
    let [low, high] = backtest.outer_levels();
    say!(
        "{} forecasts from {origins} earlier origins, each made with nothing from after it.",
        grouped(overall.forecasts)
    )?;
    match lag {
        1 => say!("The naive forecast is the last value.")?,
        _ => say!("The naive forecast is the value a season of {lag} points before.")?,
    }
    say!("MASE and the quantile loss are in units of each series' usual change over that span. Less is better.\n")?;
    let [below, above] = [format!("below q{low}"), format!("above q{high}")];
    say!(
        "{:NAME_WIDTH$}{:>12}{:>8}{:>8}{:>15}{:>8}{below:>13}{above:>13}",
        "",
        "mean error",
        "MASE",
        "naive",
        "quantile loss",
        "naive"
    )?;
    line("all", overall)?;
    totals.iter().try_for_each(|errors| line("totals", errors))?;
    say!("")?;
    let every = steps.len().div_ceil(MOST_STEPS);
    for (errors, step) in
        steps.iter().zip(1usize..).filter(|&(_, step)| step == 1 || step == steps.len() || step.is_multiple_of(every))
    {
        line(&format!("step {step}"), errors)?;
    }
    if worst.len() > 1 {
        say!("\nthe worst series")?;
        worst.iter().try_for_each(|(key, errors)| line(&printable(key.join(",")), errors))?;
    }
    Ok(())
}

fn line(name: &str, errors: &Errors) -> Result<()> {
    let scaled = [errors.mase, errors.naive_mase, errors.quantile_loss, errors.naive_quantile_loss];
    let [mase, naive_mase, loss, naive_loss] =
        scaled.map(|error| error.map_or("-".into(), |error| format!("{error:.3}")));
    let [below, above] =
        [errors.below, errors.above].map(|share| share.map_or("-".into(), |share| format!("{:.1}%", 100.0 * share)));
    let error = errors.mean_absolute_error.map_or("-".into(), figure);
    say!("{name:NAME_WIDTH$} {error:>11} {mase:>7} {naive_mase:>7} {loss:>14} {naive_loss:>7} {below:>12} {above:>12}")
}
