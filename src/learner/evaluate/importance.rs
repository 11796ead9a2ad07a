//! Which columns matter: how far each one's part of the score varies over a sample of the rows. The forests' part
//! is shared out by what they gained from each column.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::features::Origin;
use crate::learner::fit::optimiser::Optimiser;
use crate::model::Model;
use crate::rows::{Feature, PackedRows, Row};

/// The sample has about this many rows, from up to this many places. More would hold up a daemon's training.
const SAMPLED_ROWS: usize = 1000;
const PLACES: usize = 100;
/// Rows can only be read in turn, so no more than this many are passed for each that is taken.
const LONGEST_STEP: usize = 16;
/// Wide rows and many classes make the sample smaller, to about this many products.
const MOST_PRODUCTS: usize = 50_000;
const LEAST_ROWS: usize = 20;
const SHOWN_COLUMNS: usize = 10;
/// A column with less than this part of the greatest share would have no bar to see.
const LEAST_PART: f64 = 0.015;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Importance {
    /// A column's name or, in brackets, something that was made of the time or the labels.
    pub name: String,
    /// Those of all columns, shown or not, sum to 1.
    pub share: f64,
}

/// The columns that matter most to a model that knows the features of the optimiser's rows, the greatest first.
pub fn importances(optimiser: &Optimiser, model: &Model) -> Vec<Importance> {
    let data = &optimiser.data;
    let fitted = model.making.as_ref().and_then(|making| making.fitted.as_ref());
    let mut by_name = BTreeMap::<String, f64>::new();
    for (origin, spread) in spreads(model, &sampled_rows(&data.rows, model.heads.len())) {
        let shares = match origin {
            Origin::Forests => fitted.map(|fitted| fitted.importances()).unwrap_or_default(),
            Origin::Column(name) => vec![(name, 1.0)],
        };
        for (name, share) in shares {
            *by_name.entry(name).or_default() += share * spread;
        }
    }
    // The key is made of the user's own columns.
    if let Some(spread) = fitted.and_then(|fitted| by_name.remove(&fitted.name_of_key())) {
        let key_columns = &data.strategy.key_columns;
        for name in key_columns {
            *by_name.entry(name.clone()).or_default() += spread / key_columns.len() as f64;
        }
    }
    by_name.retain(|_, spread| spread.is_normal());
    let total: f64 = by_name.values().sum();
    let mut all: Vec<_> =
        by_name.into_iter().map(|(name, spread)| Importance { name, share: spread / total }).collect();
    all.sort_by(|a, b| b.share.total_cmp(&a.share));
    let greatest = all.first().map_or(0.0, |column| column.share);
    all.retain(|column| column.share >= LEAST_PART * greatest);
    all.truncate(SHOWN_COLUMNS);
    all
}

fn sampled_rows(rows: &PackedRows, heads: usize) -> Vec<Row<'_>> {
    let places = rows.run_count().clamp(1, PLACES);
    let at_each = rows.len().min(SAMPLED_ROWS).div_ceil(places);
    let step = (rows.len() / SAMPLED_ROWS).clamp(1, LONGEST_STEP);
    let from = |place: usize| rows.iter_from(place * rows.run_count() / places).step_by(step).take(at_each);
    let sample: Vec<_> = (0..places).flat_map(from).map(|(_, row)| row).filter(|row| row.weight() > 0.0).collect();
    let products = heads * sample.iter().map(|row| row.feature_count()).sum::<usize>();
    let thinning = products.div_ceil(MOST_PRODUCTS).min(sample.len() / LEAST_ROWS).max(1);
    sample.into_iter().step_by(thinning).collect()
}

/// The standard deviation of each origin's part of the score, summed over the heads.
fn spreads(model: &Model, rows: &[Row<'_>]) -> Vec<(Origin, f64)> {
    let mut origins = BTreeMap::new();
    let mut origin_of = BTreeMap::new();
    let mut numbered = |row: Row<'_>, column: u32| {
        *origin_of.entry(column).or_insert_with(|| {
            let next = origins.len();
            *origins.entry(origin(model, row, column)).or_insert(next)
        })
    };
    let mut entries = Vec::new();
    for (index, &row) in rows.iter().enumerate() {
        row.for_each(|column, value| entries.push((numbered(row, column as u32), index, column, value)));
    }
    entries.sort_unstable_by_key(|&(origin, row, ..)| (origin, row));

    let count = rows.len() as f64;
    let mut spreads = vec![0.0; origins.len()];
    for of_origin in entries.chunk_by(|a, b| a.0 == b.0) {
        for head in model.heads.iter() {
            let part = |of_row: &[(usize, usize, usize, f64)]| -> f64 {
                of_row.iter().map(|&(.., column, value)| head[column + 1] * value).sum()
            };
            let parts: Vec<f64> = of_origin.chunk_by(|a, b| a.1 == b.1).map(part).collect();
            let mean = parts.iter().sum::<f64>() / count;
            let where_absent = (count - parts.len() as f64) * mean * mean;
            let squares: f64 = parts.iter().map(|part| (part - mean).powi(2)).sum();
            spreads[of_origin[0].0] += ((squares + where_absent) / count).sqrt();
        }
    }
    origins.into_iter().map(|(origin, number)| (origin, spreads[number])).collect()
}

fn origin(model: &Model, row: Row<'_>, column: u32) -> Origin {
    let name = match model.features.feature(column) {
        Feature::Name(name) => name,
        id => return Origin::Column(id.to_string()),
    };
    let fitted = model.making.as_ref().and_then(|making| making.fitted.as_ref());
    if let Some((role, fitted)) = model.roles.get(column).zip(fitted) {
        return role.origin(&fitted.columns);
    }
    let is_number = model.columns.numbers.binary_search(&column).is_ok();
    let stated = row.trailer().and_then(|trailer| trailer.split_category(column, name));
    let category = stated.or_else(|| name.split_once('=')).filter(|_| !is_number);
    Origin::Column(name[..category.map_or(name.len(), |(column, _)| column.len())].into())
}
