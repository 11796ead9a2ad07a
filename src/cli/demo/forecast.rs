//! A raw table in, and a forecast and its plot out.

use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use arrow_array::cast::AsArray;
use arrow_array::types::Float64Type;
use hyper::Method;
use serde_json::Value;
use tokio::time::{Instant, sleep};

use super::flights::as_parquet;
use super::sales::{self, SHOPS, Sale};
use crate::cli::client::Endpoint;
use crate::cli::output::{grouped, say, write_file};
use crate::cli::plot;
use crate::forecast::{ForecastOptions, Forecaster};
use crate::format::{Purpose, Reader, Rows};
use crate::learner::Charts;
use crate::model::Model;

pub const TITLE: &str = "How much will each shop sell tomorrow? Two years of made-up sales, as a raw table.";
pub const FLAGS: &str =
    "--auto --loss squared --label-column sold --time-column date --key-columns shop --horizon 1d --interval 0.9";
/// The table is fed four months at a time.
const PARTS: usize = 6;
const WEEKS: usize = 4;

pub async fn feed(folder: &Path, inbox: &Path, http: &Endpoint) -> Result<()> {
    let all = sales::made_up();
    let (past, last_day) = all.split_at(all.len() - SHOPS.len());
    say!("{}\nThe daemon runs with {FLAGS}\n", sales::csv(&past[..SHOPS.len()]))?;
    say!("{:<12}{:>7}{:>8}{:>13}{:>13}", "up to", "rows", "error", "naive error", "in the band")?;
    let mut rows = 0;
    let mut charts = Charts::default();
    let mut coverage = None;
    for (index, part) in past.chunks(past.len().div_ceil(PARTS)).enumerate() {
        rows += part.len();
        std::fs::write(inbox.join(format!("sales-{index}.parquet")), as_parquet(&sales::table(part)?)?)?;
        coverage = learned(http, rows).await?["validation"]["overall"]["coverage"].as_f64();
        charts = serde_json::from_value(http.call(Method::GET, "/v1/history").await?["charts"].take())?;
        let [error, naive, held] = [charts.error, charts.naive_error, coverage].map(Option::unwrap_or_default);
        say!("{:<12}{:>7}{error:>8.1}{naive:>13.1}{:>12.1}%", part[part.len() - 1].date, grouped(rows), 100.0 * held)?;
    }
    say!("\nEach row was forecast before it was learned. The naive forecast is the shop's sales of the day before.")?;

    let checkpoint = http.call(Method::POST, "/v1/checkpoint").await?;
    forecast(&Model::load(checkpoint["path"].as_str().unwrap_or_default())?, last_day)?;
    let table = folder.join("sales.csv");
    let picture = folder.join("replay.svg");
    write_file(&table, sales::csv(&all).as_bytes())?;
    write_file(&picture, plot::svg(&charts, &[], coverage)?.as_bytes())?;
    say!("\nThe plot is {}. To backtest the same table with no daemon:\n", picture.display())?;
    say!("  ansps replay {} {FLAGS} --block 1d --plot replay.svg\n", table.display())?;
    coming_weeks(&all, &table, &folder.join("forecast.svg"))
}

/// The daemon's status, once it has learned this many rows.
async fn learned(http: &Endpoint, rows: usize) -> Result<Value> {
    let mut changed = Instant::now();
    let mut version = Value::Null;
    loop {
        let status = http.call(Method::GET, "/v1/status").await?;
        if status["stored_rows"] == rows && status["status"] != "running" {
            return Ok(status);
        }
        if status["model_version"] != version {
            version = status["model_version"].clone();
            changed = Instant::now();
        }
        ensure!(
            changed.elapsed() < Duration::from_secs(120),
            "the demo's daemon has stopped making progress: {status}"
        );
        sleep(Duration::from_millis(50)).await;
    }
}

/// Of every shop, with no daemon. Nobody knows the coming promotions or the weather, so they are left out.
fn coming_weeks(sales: &[Sale], table: &Path, picture: &Path) -> Result<()> {
    let options = ForecastOptions::new(7 * WEEKS).key_columns(["shop"]).ignore(["promotion", "temperature"]);
    let mut forecaster = Forecaster::new(options)?;
    forecaster.update(&Rows::from_arrow(&sales::table(sales)?))?;
    let forecasts = forecaster.predict()?;
    write_file(picture, forecasts.svg(&[])?.as_bytes())?;
    say!(
        "What will they sell in the coming weeks? It finds {}.\n",
        forecasts.describe().lines().next().unwrap_or_default()
    )?;
    say!("{:<12}{}", "shop", String::from_iter((1..=WEEKS).map(|week| format!("{:>9}", format!("week {week}")))))?;
    let days = forecasts.table();
    for ((shop, ..), means) in SHOPS.iter().zip(days["mean"].as_primitive::<Float64Type>().values().chunks(7 * WEEKS)) {
        say!(
            "{shop:<12}{}",
            String::from_iter(means.chunks(7).map(|week| format!("{:>9.0}", week.iter().sum::<f64>())))
        )?;
    }
    say!("\nEach day with its band is in {}. To make that yourself:\n", picture.display())?;
    let flags = "--key-columns shop --ignore promotion,temperature --plot forecast.svg";
    say!("  ansps forecast {} --steps {} {flags}\n", table.display(), 7 * WEEKS)
}

fn forecast(model: &Model, day: &[Sale]) -> Result<()> {
    say!("Its forecast for {}, a day that it has not seen:\n", day[0].date)?;
    say!("{:<12}{:>9}{:>14}{:>7}", "shop", "forecast", "90% band", "sold")?;
    let mut sales = day.iter();
    for batch in Reader::from_body(as_parquet(&sales::table(day)?)?.into(), &model.table_options(), Purpose::Score)? {
        for (row, sale) in batch?.rows().zip(&mut sales) {
            let prediction = model.score(row).ok().context("the demo's model cannot score its own table")?;
            let band = prediction.lower.zip(prediction.upper).map(|(lower, upper)| format!("{lower:.0} to {upper:.0}"));
            say!("{:<12}{:>9.0}{:>14}{:>7}", sale.shop, prediction.score, band.unwrap_or_default(), sale.sold)?;
        }
    }
    Ok(())
}
