//! What the history and the forests said of a row when it was scored. The row is stored with it, and learned from it
//! once its label comes, by when the history has moved on.

use serde::{Deserialize, Serialize};

use super::columns::{Coded, Column};
use super::ensemble::BasePrediction;
use super::fitted::{FittedState, Part, Reading};
use super::history::Pasts;
use super::inputs::Inputs;
use super::series::Past;
use crate::rows::{Millis, Served};

#[derive(Serialize, Deserialize)]
pub struct Recollection {
    /// As [`FittedState::lineage`].
    lineage: u64,
    parts: Vec<Recalled>,
}

/// Classes and columns are named by keys, since a learner that starts over may meet them in another order.
#[derive(Serialize, Deserialize)]
struct Recalled {
    class: u32,
    overall: Option<Past>,
    key: Option<Past>,
    columns: Vec<(u32, Past)>,
    mean_label: f32,
    base_prediction: [f32; 4],
    trend: f32,
}

fn class_key(part: &Part) -> u32 {
    part.class.as_ref().map_or(0, |class| Served::key(&class.to_string()))
}

fn column_key(column: &Column) -> u32 {
    Served::key(&column.name)
}

impl Recollection {
    /// There is one of `readings` for each of the fitted state's parts.
    pub fn encode(fitted: &FittedState, readings: &[Reading]) -> Vec<u8> {
        let recalled = |(part, reading): (&Part, &Reading)| {
            let columns = fitted.columns.list.iter().zip(&reading.pasts.columns);
            Recalled {
                class: class_key(part),
                overall: reading.pasts.overall,
                key: reading.pasts.key,
                columns: columns.filter_map(|(column, past)| Some((column_key(column), (*past)?))).collect(),
                mean_label: part.history.all.label,
                base_prediction: reading.base_prediction.numbers(),
                trend: reading.trend,
            }
        };
        let all = Self { lineage: fitted.lineage, parts: fitted.parts.iter().zip(readings).map(recalled).collect() };
        postcard::to_allocvec(&all).expect("a recollection is plain data")
    }

    /// `None` unless it was made by a fitted state like this one.
    pub fn decode(bytes: &[u8], fitted: &FittedState) -> Option<Self> {
        postcard::from_bytes(bytes).ok().filter(|all: &Self| all.lineage == fitted.lineage)
    }

    /// `None` if the part was not there yet.
    pub fn reading(&self, fitted: &FittedState, part: &Part, row: &Coded, time: Option<Millis>) -> Option<Reading> {
        let class = class_key(part);
        let recalled = self.parts.iter().find(|recalled| recalled.class == class)?;
        let past_of = |column| {
            let key = column_key(column);
            recalled.columns.iter().find(|(other, _)| *other == key).map(|&(_, past)| past)
        };
        let columns = fitted.columns.list.iter().map(past_of).collect();
        let pasts = Pasts { overall: recalled.overall, key: recalled.key, columns };
        let inputs = Inputs::new(row, time, &pasts, &fitted.columns, recalled.mean_label);
        let base_prediction = BasePrediction::from_numbers(recalled.base_prediction);
        Some(Reading { pasts, inputs, base_prediction, trend: recalled.trend })
    }
}
