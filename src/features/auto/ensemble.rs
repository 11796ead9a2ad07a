//! The forests that are grown together for one label. Each sees the rows in another way, so they err differently.

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::columns::Columns;
use super::inputs::{Input, Inputs};
use super::table::Table;
use crate::features::forest::{Binned, Column, Forest, Objective, Settings, Task};

pub fn knob(name: &str, default: f32) -> f32 {
    std::env::var(name).ok().and_then(|v| v.parse().ok()).unwrap_or(default)
}

/// How one forest sees the rows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum View {
    /// The calendar and the columns alone. It serves where there is no history.
    Columns,
    /// The history too, with recent rows counting most.
    History,
    /// The label less its series' level, which lets it follow a trend, and learn from series of different sizes.
    Change,
}

pub const VIEWS: [View; 3] = [View::Columns, View::History, View::Change];

impl View {
    pub fn name(self) -> &'static str {
        match self {
            Self::Columns => "columns",
            Self::History => "history",
            Self::Change => "change",
        }
    }

    fn sees(self, input: Input) -> bool {
        if let Input::Calendar(part) = input {
            return (knob(["CAL0", "CAL1", "CAL2"][self as usize], [0b101011, 0b011011, 0b001111][self as usize] as f32)
                as usize)
                >> part
                & 1
                == 1;
        }
        match (self, input) {
            (_, Input::Calendar(_) | Input::Key | Input::Value(_)) => true,
            (Self::Columns, _) => false,
            (Self::History, Input::RelativeHistory(_)) => false,
            (Self::Change, Input::OverallHistory(figure) | Input::KeyHistory(figure)) => figure == 3,
            _ => true,
        }
    }
}

/// What the forests are asked to predict.
#[derive(Clone, Copy)]
pub struct Aim {
    pub objective: Objective,
    /// Whether to predict the size of a miss as well.
    pub has_spread: bool,
    pub seed: u64,
}

/// What the forests say of one row.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Opinion {
    /// One for each of [`VIEWS`]: an amount, or a class's log odds.
    pub scores: [f32; VIEWS.len()],
    /// The size of the miss to expect. NaN if that is not known.
    pub spread: f32,
}

impl Opinion {
    pub const NONE: Self = Self { scores: [f32::NAN; VIEWS.len()], spread: f32::NAN };

    pub fn numbers(&self) -> [f32; 4] {
        let [columns, history, change] = self.scores;
        [columns, history, change, self.spread]
    }

    pub fn from_numbers([columns, history, change, spread]: [f32; 4]) -> Self {
        Self { scores: [columns, history, change], spread }
    }

    /// In `f64`, so that equal scores differ from it by 0. A rounding error would be rescaled and learned from.
    pub fn mean(&self) -> f32 {
        (self.scores.iter().copied().map(f64::from).sum::<f64>() / VIEWS.len() as f64) as f32
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Ensemble {
    /// The place among the inputs of each of the forests' columns.
    pub places: Vec<usize>,
    /// One for each of [`VIEWS`].
    pub forests: [Forest; VIEWS.len()],
    /// Whether the last forest's score is added to the row's level.
    pub adds_level: bool,
    /// If set, that score is first multiplied by the level plus this. Amounts that are never negative, such as counts,
    /// tend to change in proportion.
    pub level_floor: Option<f32>,
    pub spread: Option<Forest>,
    /// No row is expected to be missed by less.
    pub least_spread: f32,
}

/// A spread counts as at least this part of the mean miss, or a row that seems sure would set the width for all.
const LEAST_SPREAD: f32 = 0.1;

/// Means of earlier labels are noisy, so more bins than these would only cost time. A column has the root of its rows.
const HISTORY_BINS: usize = 40;
/// A change is relative to its level plus this part of the mean label, so that a level of 0 can still change.
const LEVEL_FLOOR: f32 = 0.1;

/// All that growing needs, so that it can go on beside the learner.
pub struct Seedbed {
    table: Table,
    places: Vec<usize>,
    is_category: Vec<bool>,
    aim: Aim,
}

impl Seedbed {
    /// Rows whose label is outside `ordinary` get no weight.
    pub fn new(table: &Table, columns: &Columns, aim: Aim, ordinary: Option<(f32, f32)>) -> Self {
        let mut table = table.clone();
        let rows = table.len();
        let places: Vec<usize> = (0..table.inputs.len()).filter(|&place| !table.inputs[place].is_empty()).collect();
        table.inputs.retain(|column| !column.is_empty());
        for column in &mut table.inputs {
            column.resize(rows, f32::NAN);
        }
        for (weight, label) in table.weights.iter_mut().zip(&table.labels) {
            if ordinary.is_some_and(|(low, high)| !(low..=high).contains(label)) {
                *weight = 0.0;
            }
        }
        let is_category = places.iter().map(|&place| Input::at(place).is_category(columns)).collect();
        Self { table, places, is_category, aim }
    }

    pub fn grow(&self, side_by_side: bool) -> Ensemble {
        let column = |at: usize| {
            let is_own = matches!(Input::at(self.places[at]), Input::Calendar(_) | Input::Value(_));
            let bins = if is_own { self.table.len().isqrt().max(HISTORY_BINS) } else { HISTORY_BINS };
            Column { values: &self.table.inputs[at], is_category: self.is_category[at], bins }
        };
        let columns: Vec<_> = (0..self.places.len()).map(column).collect();
        let binned = Binned::new(&columns);
        let is_known = |(level, weight): (&f32, &f32)| !level.is_nan() && *weight > 0.0;
        let with_level = self.table.levels.iter().zip(&self.table.weights).filter(|&row| is_known(row)).count();
        let adds_level = !matches!(self.aim.objective, Objective::Logistic) && 2 * with_level > self.table.len();
        let level_floor = self.level_floor().filter(|_| adds_level);
        let grow = |view| match view {
            View::Change if adds_level => self.grow_on_changes(&binned, level_floor),
            _ => self.grow_view(&binned, view, &self.table.labels, &self.weights(view)),
        };
        let forests: Vec<Forest> =
            if side_by_side { VIEWS.into_par_iter().map(grow).collect() } else { VIEWS.map(grow).into() };
        let (spread, mean_miss) = self.grow_spread(&binned).unzip();
        Ensemble {
            places: self.places.clone(),
            forests: forests.try_into().expect("there is a forest for each view"),
            adds_level,
            level_floor,
            spread,
            least_spread: LEAST_SPREAD * mean_miss.unwrap_or(0.0),
        }
    }

    fn columns_of(&self, view: View) -> Vec<usize> {
        (0..self.places.len()).filter(|&column| view.sees(Input::at(self.places[column]))).collect()
    }

    /// The rows' weights, halved this many times from the newest to the oldest.
    fn faded_weights(&self, halvings: f32) -> Vec<f32> {
        let rows = self.table.len() as f32;
        let fade = |(row, weight): (usize, &f32)| weight * (halvings * (row as f32 / rows - 1.0)).exp2();
        self.table.weights.iter().enumerate().map(fade).collect()
    }

    fn settings(&self, view: View) -> Settings {
        let rows = self.table.len();
        Settings {
            trees: knob("TREES", 100.0) as usize,
            leaves: knob("LEAVES", 31.0) as usize,
            rate: knob("RATE", 0.1),
            least_leaf_rows: (rows / 20).clamp(2, knob("LEAF", 20.0) as usize),
            l2: knob("TL2", 5.0),
            row_share: knob("ROWS", 0.7),
            column_share: if view == View::Columns { knob("COLS0", 1.0) } else { knob("COLS", 0.6) },
            seed: self.aim.seed.wrapping_add((rows * VIEWS.len() + view as usize) as u64),
        }
    }

    fn weights(&self, view: View) -> Vec<f32> {
        self.faded_weights(knob(["FADE0", "FADE1", "FADE2"][view as usize], [1.0, 2.0, 0.0][view as usize]))
    }

    fn grow_view(&self, binned: &Binned, view: View, labels: &[f32], weights: &[f32]) -> Forest {
        let task =
            Task { objective: self.aim.objective, labels, weights, offsets: None, columns: &self.columns_of(view) };
        Forest::grow(binned, &task, &self.settings(view))
    }

    fn level_floor(&self) -> Option<f32> {
        let counted = || self.table.labels.iter().zip(&self.table.weights).filter(|(_, weight)| **weight > 0.0);
        let mean = counted().map(|(&label, _)| f64::from(label)).sum::<f64>() / counted().count() as f64;
        (knob("REL", 1.0) > 0.0 && mean > 0.0 && counted().all(|(&label, _)| label >= 0.0))
            .then_some(LEVEL_FLOOR * mean as f32)
    }

    /// Rows with no level get no label, and so are left out.
    fn grow_on_changes(&self, binned: &Binned, level_floor: Option<f32>) -> Forest {
        let mut weights = self.weights(View::Change);
        let mut changes = self.table.labels.clone();
        for ((change, weight), &level) in changes.iter_mut().zip(&mut weights).zip(&self.table.levels) {
            let unit = unit(level, level_floor);
            *change = (*change - level) / unit;
            *weight *= unit / level_floor.unwrap_or(1.0);
        }
        self.grow_view(binned, View::Change, &changes, &weights)
    }

    /// A small forest on the sizes of past misses, and their mean.
    fn grow_spread(&self, binned: &Binned) -> Option<(Forest, f32)> {
        const HALVINGS: f32 = 3.0;
        const LEAST_LEAF_ROWS: usize = 50;
        if !self.aim.has_spread {
            return None;
        }
        let mut weights = self.faded_weights(HALVINGS);
        let mut sizes: Vec<f32> = self.table.misses.iter().map(|miss| miss.abs()).collect();
        for (size, weight) in sizes.iter_mut().zip(&mut weights).filter(|(size, _)| !size.is_finite()) {
            *size = 0.0;
            *weight = 0.0;
        }
        let total: f64 = sizes.iter().zip(&weights).map(|(&size, &weight)| f64::from(size) * f64::from(weight)).sum();
        let mean = (total / weights.iter().copied().map(f64::from).sum::<f64>()) as f32;
        let columns = &self.columns_of(View::History);
        let task = Task { objective: Objective::Squared, labels: &sizes, weights: &weights, offsets: None, columns };
        let settings =
            Settings { trees: 40, leaves: 12, least_leaf_rows: LEAST_LEAF_ROWS, ..self.settings(View::History) };
        (mean > 0.0).then(|| (Forest::grow(binned, &task, &settings), mean))
    }
}

fn unit(level: f32, level_floor: Option<f32>) -> f32 {
    level_floor.map_or(1.0, |floor| level.max(0.0) + floor)
}

impl Ensemble {
    pub fn opinion(&self, inputs: &Inputs, lacks_history: bool) -> Opinion {
        let row: Vec<f32> =
            self.places.iter().map(|&place| inputs.values.get(place).copied().unwrap_or(f32::NAN)).collect();
        let mut scores = self.forests.each_ref().map(|forest| forest.score(&row));
        for (score, view) in scores.iter_mut().zip(VIEWS) {
            let (offset, scale) = self.offset_and_scale(view, inputs);
            *score = offset + scale * *score;
        }
        let plain = scores[View::Columns as usize];
        for score in scores.iter_mut().filter(|score| lacks_history || !score.is_finite()) {
            *score = plain;
        }
        let spread = self.spread.as_ref().map_or(f32::NAN, |forest| forest.score(&row).max(self.least_spread));
        Opinion { scores, spread }
    }

    /// A view's score is the offset plus the scale times its forest's. Exports take both as inputs.
    pub fn offset_and_scale(&self, view: View, inputs: &Inputs) -> (f32, f32) {
        if view == View::Change && self.adds_level {
            (inputs.level, unit(inputs.level, self.level_floor))
        } else {
            (0.0, 1.0)
        }
    }

    /// How much the forests gained by each input.
    pub fn gains(&self) -> impl Iterator<Item = (Input, f32)> {
        let inputs = || self.places.iter().map(|&place| Input::at(place));
        self.forests.iter().flat_map(move |forest| {
            let total: f32 = forest.gains().iter().sum();
            inputs()
                .zip(forest.gains())
                .filter(|&(_, &gain)| gain > 0.0)
                .map(move |(input, gain)| (input, gain / total))
        })
    }

    pub fn is_sound(&self) -> bool {
        let is_sound = |forest: &Forest| forest.is_sound() && forest.gains().len() <= self.places.len();
        self.forests.iter().chain(&self.spread).all(is_sound)
    }
}
