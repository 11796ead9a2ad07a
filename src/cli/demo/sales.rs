//! The demo's table: three shops' daily sales. They are made up, from a fixed seed.

use std::f64::consts::TAU;
use std::fmt::Write;
use std::sync::Arc;

use anyhow::Result;
use arrow_array::{ArrayRef, Float64Array, RecordBatch, StringArray, UInt32Array};
use chrono::{Datelike, NaiveDate};

const FIRST_DAY: NaiveDate = NaiveDate::from_ymd_opt(2024, 1, 1).expect("it is a date");
const DAYS: usize = 731;
/// Each with its usual sales, and what a weekend and a warm day do to them.
pub const SHOPS: [(&str, f64, f64, f64); 3] =
    [("harbour", 120.0, 1.7, 0.025), ("market", 200.0, 1.3, 0.01), ("station", 160.0, 0.7, 0.0)];

pub struct Sale {
    pub date: String,
    pub shop: &'static str,
    promotion: &'static str,
    /// Now and then it is missing.
    temperature: Option<f64>,
    pub sold: u32,
}

pub fn made_up() -> Vec<Sale> {
    let mut random = fastrand::Rng::with_seed(1);
    // About normal, with a deviation of 1.
    let noise = |random: &mut fastrand::Rng| 2.0 * (random.f64() + random.f64() + random.f64() - 1.5);
    let mut weather = 0.0;
    let mut fashions = [0.0; SHOPS.len()];
    let mut sales = Vec::new();
    for (day, date) in FIRST_DAY.iter_days().take(DAYS).enumerate() {
        weather = 0.7 * weather + 2.5 * noise(&mut random);
        let warmth = weather - 9.0 * (TAU * (f64::from(date.ordinal()) - 20.0) / 365.0).cos();
        let is_weekend = date.weekday().number_from_monday() > 5;
        for ((shop, usual, weekend, per_degree), fashion) in SHOPS.into_iter().zip(&mut fashions) {
            *fashion = 0.98 * *fashion + 0.015 * noise(&mut random);
            let is_promoted = random.f64() < 0.12;
            let growth = 0.2 * day as f64 / DAYS as f64;
            let mut sold = usual * (growth + *fashion + per_degree * warmth + 0.06 * noise(&mut random)).exp();
            sold *= if is_weekend { weekend } else { 1.0 };
            sold *= if is_promoted { 1.35 } else { 1.0 };
            sales.push(Sale {
                date: date.to_string(),
                shop,
                promotion: if is_promoted { "flyer" } else { "regular" },
                temperature: (random.f64() > 0.03).then(|| (10.0 * (12.0 + warmth)).round() / 10.0),
                sold: sold.round() as u32,
            });
        }
    }
    sales
}

pub fn csv(sales: &[Sale]) -> String {
    let mut csv = String::from("date,shop,promotion,temperature,sold\n");
    for Sale { date, shop, promotion, temperature, sold } in sales {
        let temperature = temperature.map(|degrees| format!("{degrees:.1}")).unwrap_or_default();
        writeln!(csv, "{date},{shop},{promotion},{temperature},{sold}").expect("a String takes any text");
    }
    csv
}

pub fn table(sales: &[Sale]) -> Result<RecordBatch> {
    let texts =
        |text: fn(&Sale) -> &str| -> ArrayRef { Arc::new(StringArray::from_iter_values(sales.iter().map(text))) };
    Ok(RecordBatch::try_from_iter([
        ("date", texts(|sale| &sale.date)),
        ("shop", texts(|sale| sale.shop)),
        ("promotion", texts(|sale| sale.promotion)),
        ("temperature", Arc::new(Float64Array::from_iter(sales.iter().map(|sale| sale.temperature)))),
        ("sold", Arc::new(UInt32Array::from_iter_values(sales.iter().map(|sale| sale.sold)))),
    ])?)
}
