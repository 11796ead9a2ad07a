//! All the series of one label: over all rows, for each key, and for each value of a category or an id.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::columns::Coded;
use super::series::{Keeping, Mean, Past, Series};
use crate::rows::Millis;

/// Series are shared with published models in groups of this many, and a group is copied when one of them changes.
const GROUP: usize = 64;
/// Measured at the peak, when a published model has a copy and a checkpoint has another as text. A series' bytes
/// include those of its code.
const SERIES_BYTES: usize = 400;
const POINT_BYTES: usize = 500;

fn bytes(series: &Series) -> usize {
    if series.point_count() > 0 { SERIES_BYTES + series.point_count() * POINT_BYTES } else { 0 }
}

/// A series for each code.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
struct ByCode(Vec<Arc<Vec<Arc<Series>>>>);

impl ByCode {
    fn get(&self, code: u32) -> Option<&Series> {
        self.0.get(code as usize / GROUP)?.get(code as usize % GROUP).map(Arc::as_ref)
    }

    fn get_mut(&mut self, code: u32) -> &mut Series {
        let group = Arc::make_mut(grown(&mut self.0, code as usize / GROUP));
        Arc::make_mut(grown(group, code as usize % GROUP))
    }
}

fn grown<T: Default>(items: &mut Vec<T>, at: usize) -> &mut T {
    if items.len() <= at {
        items.resize_with(at + 1, T::default);
    }
    &mut items[at]
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct History {
    /// Of every label so far, however fresh, as a model that has been fitted to them knows it.
    pub all: Mean,
    overall: Arc<Series>,
    by_key: ByCode,
    by_column: Vec<ByCode>,
    /// The memory that all the series take, if they were added here.
    #[serde(skip)]
    pub bytes: usize,
}

/// What a [`History`] knew for one row.
pub struct Pasts {
    pub overall: Option<Past>,
    pub key: Option<Past>,
    /// For each column, of the row's value in it.
    pub columns: Vec<Option<Past>>,
}

impl History {
    pub fn add(&mut self, row: &Coded, time: Option<Millis>, outcome: Mean, horizon: Millis) {
        let seasonal = Keeping { horizon, is_seasonal: true };
        self.all = self.all.and(outcome);
        let mut add = |series: &mut Series, time, keeping| {
            let before = bytes(series);
            series.add(time, outcome, keeping);
            self.bytes = (self.bytes + bytes(series)).saturating_sub(before);
        };
        if let Some(time) = time {
            add(Arc::make_mut(&mut self.overall), time, seasonal);
            if let Some(key) = row.key {
                add(self.by_key.get_mut(key), time, seasonal);
            }
        }
        for (column, code) in row.codes.iter().enumerate() {
            if let Some(code) = *code {
                let series = grown(&mut self.by_column, column).get_mut(code);
                add(series, time.unwrap_or(0), Keeping { horizon, is_seasonal: false });
            }
        }
    }

    /// Of the row's own series or, while that has none, of all rows.
    pub fn last_label(&self, row: &Coded, time: Millis, horizon: Millis) -> Option<f32> {
        let own = row.key.and_then(|key| self.by_key.get(key)?.last_label(time, horizon));
        own.or_else(|| self.overall.last_label(time, horizon))
    }

    /// How long after the newest label `time` is, if that is too long for the row's own series and for all rows.
    pub fn stale_lead(&self, row: &Coded, time: Millis, horizon: Millis) -> Option<Millis> {
        let own = row.key.and_then(|key| self.by_key.get(key)).unwrap_or(&self.overall);
        own.stale_lead(time, horizon).and(self.overall.stale_lead(time, horizon))
    }

    pub fn pasts(&self, row: &Coded, time: Option<Millis>, horizon: Millis) -> Pasts {
        let seasonal = Keeping { horizon, is_seasonal: true };
        let of_value = |(column, code): (usize, &Option<u32>)| {
            self.by_column.get(column)?.get((*code)?)?.past(time, Keeping { horizon, is_seasonal: false })
        };
        Pasts {
            overall: self.overall.past(time, seasonal),
            key: row.key.and_then(|key| self.by_key.get(key)?.past(time, seasonal)),
            columns: row.codes.iter().enumerate().map(of_value).collect(),
        }
    }
}
