//! Forecasts of made-up tables, through the forecaster.

mod calendar;
mod shapes;

use arrow_array::cast::AsArray;
use arrow_array::types::Float64Type;
use arrow_array::{Array, RecordBatch};
use fastrand::Rng;
use jiff::ToSpan;
use jiff::civil::Date;
use proptest::prelude::*;

use super::{ForecastOptions, Forecaster, Forecasts, Repeats, Table};
use crate::error::Error;
use crate::format::Reader;
use crate::testing::seeded;

/// A Monday.
const FIRST_DAY: Date = Date::constant(2022, 1, 3);

fn day(number: usize) -> Date {
    FIRST_DAY + (number as i64).days()
}

/// About normal, with a deviation of 1.
fn noise(random: &mut Rng) -> f64 {
    (0..12).map(|_| random.f64()).sum::<f64>() - 6.0
}

/// Daily series as CSV. NaN leaves a row out.
fn daily(series: &[Vec<f64>]) -> String {
    let mut text = String::from("unique_id,ds,y\n");
    for (id, values) in series.iter().enumerate() {
        let rows = values.iter().enumerate().filter(|(_, value)| !value.is_nan());
        text.extend(rows.map(|(at, value)| format!("{id},{},{value}\n", day(at))));
    }
    text
}

fn give(forecaster: &mut Forecaster, table: Table, text: &str) -> Result<(), Error> {
    let mut reading = forecaster.start_reading(table)?;
    for batch in Reader::from_body(text.to_owned().into(), &reading.options, reading.purpose()).unwrap() {
        assert_eq!(reading.add(batch.map_err(|error| Error::UnreadableRows(error.to_string()))?)?, []);
    }
    forecaster.finish_reading(reading)
}

fn forecaster(text: &str, options: ForecastOptions) -> Forecaster {
    let mut forecaster = Forecaster::new(options).unwrap();
    give(&mut forecaster, Table::Past, text).unwrap();
    forecaster
}

fn forecast(text: &str, options: ForecastOptions) -> Forecasts {
    forecaster(text, options).predict().unwrap()
}

fn numbers(forecasts: &Forecasts, column: &str) -> Vec<f64> {
    forecasts.table()[column].as_primitive::<Float64Type>().iter().map(|number| number.unwrap_or(f64::NAN)).collect()
}

/// A column as a CSV file has it.
fn texts(forecasts: &Forecasts, column: &str) -> Vec<String> {
    let of_part = |part: RecordBatch| {
        let texts = arrow_cast::cast(&part[column], &arrow_schema::DataType::Utf8).unwrap();
        Vec::from_iter(
            (0..texts.len())
                .map(|row| if texts.is_null(row) { "" } else { texts.as_string::<i32>().value(row) }.to_owned()),
        )
    };
    forecasts.parts(true).flat_map(of_part).collect()
}

#[track_caller]
fn assert_near(found: &[f64], expected: impl IntoIterator<Item = f64>, within: f64) {
    let expected = Vec::from_iter(expected);
    let are_near = found.len() == expected.len() && found.iter().zip(&expected).all(|(a, b)| (a - b).abs() <= within);
    assert!(are_near, "{found:?} is not within {within} of {expected:?}");
}

#[track_caller]
fn assert_warned(forecaster: &Forecaster, words: &str) {
    assert!(forecaster.warnings().iter().any(|warning| warning.contains(words)), "{:?}", forecaster.warnings());
}

/// Series of unlike kinds, sizes, ages and ends, with gaps, strays and changes of level.
fn rough_series(seed: u64, count: usize) -> Vec<Vec<f64>> {
    let mut random = Rng::with_seed(seed);
    let mut series = |_| {
        let (kind, size, len) = (random.u8(..5), 10f64.powi(random.i32(-3..9)), random.usize(70..110));
        let born = if random.bool() { 0 } else { random.usize(..len) };
        let mut level = 1.0;
        let value = |at: usize| {
            level += 0.03 * noise(&mut random) + if random.f64() < 0.01 { 1.0 } else { 0.0 };
            let value = match kind {
                0 => (random.f64() * 1.4).floor(),
                1 => size,
                2 => size * noise(&mut random),
                _ => size * (level + 0.3 * f64::from(at % 7 == 5) + if random.f64() < 0.02 { 9.0 } else { 0.0 }).abs(),
            };
            if at + 1 < len && (at < born || random.f64() < 0.05) { f64::NAN } else { value }
        };
        (0..len).map(value).collect()
    };
    (0..count).map(&mut series).collect()
}

proptest! {
    #![proptest_config(seeded(12))]
    #[test]
    fn a_later_label_never_moves_an_earlier_forecast(
        seed: u64,
        (count, steps, from) in (1..14usize, 1..9usize, 60..100usize),
    ) {
        let backtest = |series: &[Vec<f64>]| {
            let mut text = String::from("unique_id,ds,y,price\n");
            text.extend(daily(series).lines().skip(1).zip(0..).map(|(line, row)| format!("{line},{}\n", row * 7 % 5)));
            let options = ForecastOptions::new(steps).feature_columns(["price"]).totals((count > 1).then_some("all"));
            let backtest = forecaster(&text, options).backtest(4).unwrap();
            let made = backtest.forecasts();
            let names = ["unique_id", "ds", "origin", "mean", "q0.1", "forecast", "q0.9"];
            let columns = names.map(|name| texts(made, name));
            let rows = (0..columns[0].len()).map(|row| columns.each_ref().map(|column| column[row].clone()));
            rows.partition::<Vec<_>, _>(|row| row[2] < day(from).to_string())
        };
        let series = rough_series(seed, count);
        let mut changed = series.clone();
        for values in &mut changed {
            values.iter_mut().skip(from).zip(0..).for_each(|(value, at)| *value = -3.0 * *value + f64::from(at % 3));
        }
        let ((earlier, later), (changed_earlier, changed_later)) = (backtest(&series), backtest(&changed));
        prop_assert_eq!(earlier, changed_earlier);
        prop_assert!(later.is_empty() || later != changed_later);
    }

    #[test]
    fn any_series_gets_ordered_quantiles_whatever_the_order_of_the_rows(
        seed: u64,
        (count, steps) in (1..20usize, 1..40usize),
    ) {
        let series = rough_series(seed, count);
        let text = daily(&series);
        let options = ForecastOptions::new(steps).quantiles([0.99, 0.02, 0.45]);
        let made = forecast(&text, options.clone());
        let names = ["q0.02", "q0.45", "forecast", "q0.99", "mean"];
        let [low, near, median, high, mean] = names.map(|name| numbers(&made, name));
        prop_assert_eq!(median.len(), count * steps);
        for row in 0..median.len() {
            let floor = if series[row / steps].iter().any(|&value| value < 0.0) { f64::MIN } else { 0.0 };
            let rising = [floor, low[row], near[row], median[row], high[row], f64::MAX];
            prop_assert!(rising.is_sorted() && (floor..f64::MAX).contains(&mean[row]), "{rising:?} {}", mean[row]);
        }

        let mut lines: Vec<&str> = text.split_inclusive('\n').skip(1).collect();
        Rng::with_seed(seed).shuffle(&mut lines);
        let (first, second) = lines.split_at(lines.len() / 2);
        let mut in_parts = forecaster(&format!("unique_id,ds,y\n{}", first.concat()), options);
        in_parts = Forecaster::from_bytes(&in_parts.to_bytes()).unwrap();
        give(&mut in_parts, Table::Past, &format!("unique_id,ds,y\n{}", second.concat())).unwrap();
        prop_assert_eq!(in_parts.predict().unwrap().table(), made.table());
    }
}

#[test]
fn a_saved_forecaster_gives_the_same_numbers_and_a_damaged_one_is_refused() {
    let mut first = forecaster(&daily(&rough_series(1, 8)), ForecastOptions::new(5));
    let made = first.predict().unwrap().table();
    let bytes = first.to_bytes();
    let mut again = Forecaster::from_bytes(&bytes).unwrap();
    assert!(again.fit.is_some());
    assert_eq!(again.predict().unwrap().table(), made);
    for at in (12..bytes.len()).step_by(97) {
        let mut flipped = bytes.clone();
        flipped[at] ^= 4;
        assert!(Forecaster::from_bytes(&flipped).is_err() && Forecaster::from_bytes(&bytes[..at]).is_err(), "{at}");
    }
}

#[test]
fn fresh_origins_are_computed_only_while_they_pay() {
    let mut random = Rng::with_seed(1);
    let series: Vec<Vec<f64>> = (0..900).map(|_| (0..40).map(|_| 50.0 + noise(&mut random)).collect()).collect();
    let summary = forecast(&daily(&series), ForecastOptions::new(4)).summary;
    assert!(4 * summary.origins_used <= summary.origins_offered, "{summary:?}");
    assert!(summary.gap.is_some_and(|gap| gap <= 1e-3), "{summary:?}");
}

#[test]
fn repeats_are_replaced_summed_or_averaged() {
    let rows = (0..30).map(|at| format!("{0}T18:20,6\n{0}T09:05,2\n", day(at)));
    let text = format!("time,sold\n{}", String::from_iter(rows));
    for (repeats, expected) in [(Repeats::Last, 2.0), (Repeats::Sum, 8.0), (Repeats::Mean, 4.0)] {
        let mut forecaster = forecaster(&text, ForecastOptions::new(1).frequency("1d").repeats(repeats));
        let made = forecaster.predict().unwrap();
        assert_eq!((numbers(&made, "forecast"), forecaster.warnings()), (vec![expected], vec![]));
        assert_eq!(texts(&made, "time"), ["2022-02-02T00:00:00"]);
    }
    let mut unsaid = forecaster(&text, ForecastOptions::new(1).frequency("1d"));
    assert_eq!(numbers(&unsaid.predict().unwrap(), "forecast"), [2.0]);
    assert_warned(&unsaid, "30 rows repeat");
}

#[test]
fn keys_stay_as_they_were_written() {
    let rows =
        ["1.1", "1.10", "NA", "007", "\"a,\"\"b\"", ""].map(|key| format!("{key},2024-01-01,1\n{key},2024-01-02,1\n"));
    let made = forecast(&format!("code,date,y\n{}", rows.concat()), ForecastOptions::new(1).key_columns(["code"]));
    assert_eq!(texts(&made, "code"), ["007", "", "1.1", "1.10", "NA", "a,\"b"]);
}

#[test]
fn totals_have_means_that_add_up_and_a_band_of_their_own() {
    let mut random = Rng::with_seed(1);
    let mut text = String::from("store,item,ds,y\n");
    for (store, item) in (0..2).flat_map(|store| (0..9).map(move |item| (store, item))) {
        // One series' last day has not come in yet.
        let days = if (store, item) == (0, 0) { 149 } else { 150 };
        text.extend((0..days).map(|at| format!("{store},{item},{},{}\n", day(at), 100.0 + 5.0 * noise(&mut random))));
    }
    let made = forecast(&text, ForecastOptions::new(2).key_columns(["store", "item"]).totals(["store", "all"]));
    let [mean, low, high] = ["mean", "q0.1", "q0.9"].map(|name| numbers(&made, name));
    assert_eq!(texts(&made, "store")[36..], ["0", "0", "1", "1", "", ""]);
    assert_eq!(texts(&made, "item")[36..], [""; 6]);
    assert_near(&mean[38..39], [mean[18..36].iter().step_by(2).sum()], 1e-6);
    assert_near(&mean[40..], [mean[36] + mean[38], mean[37] + mean[39]], 1e-6);
    assert_near(&mean[40..], [1800.0; 2], 15.0);
    // The root of 18, times 5, times the 2.56 deviations between the levels.
    assert_near(&[high[40] - low[40]], [54.0], 15.0);
}

#[test]
fn what_cannot_be_forecast_is_refused_by_the_name_of_its_option() {
    let two_days = "ds,y\n2024-01-01,1\n2024-01-02,2\n";
    let mut random = Rng::with_seed(1);
    let at_random = String::from_iter((0..200).map(|_| format!("{},1\n", 1_700_000_000 + random.u32(..9_000_000))));
    for (text, options, named) in [
        (two_days, ForecastOptions::new(10_001), "steps"),
        (two_days, ForecastOptions::new(1).quantiles([10.0]), "quantiles"),
        (two_days, ForecastOptions::new(1).time_zone("Berlin"), "time_zone"),
        (two_days, ForecastOptions::new(1).totals(["store"]), "totals"),
        (two_days, ForecastOptions::new(1).key_columns(["store"]), "key_columns"),
        (two_days, ForecastOptions::new(9000).frequency("1y"), "steps"),
        (&format!("time,y\n{at_random}"), ForecastOptions::new(1), "frequency"),
        ("ds,a,b\n2024-01-01,1,2\n2024-01-02,2,3\n", ForecastOptions::new(1), "label_column"),
        ("shop,date,sales\na,2024-01-01,\nb,2024-01-02,\n", ForecastOptions::new(1), "no row has a label"),
        ("a,y\n1,2\n2,3\n", ForecastOptions::new(1), "time_column"),
    ] {
        let outcome =
            Forecaster::new(options).and_then(|mut it| give(&mut it, Table::Past, text).and_then(|()| it.predict()));
        let message = outcome.unwrap_err().to_string();
        assert!(message.replace('-', "_").contains(named), "{named}: {message}");
    }
}
