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

    pub fn mean(&self) -> f32 {
        self.scores.iter().map(|score| score / VIEWS.len() as f32).sum()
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
    pub spread: Option<Forest>,
    /// No row is expected to be missed by less.
    pub least_spread: f32,
}

/// A spread counts as at least this part of the mean miss, or a row that seems sure would set the width for all.
const LEAST_SPREAD: f32 = 0.1;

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
        let columns = self.table.inputs.iter().zip(&self.is_category);
        let columns: Vec<_> = columns.map(|(values, &is_category)| Column { values, is_category }).collect();
        let binned = Binned::new(&columns);
        let is_known = |(level, weight): (&f32, &f32)| !level.is_nan() && *weight > 0.0;
        let with_level = self.table.levels.iter().zip(&self.table.weights).filter(|&row| is_known(row)).count();
        let adds_level = !matches!(self.aim.objective, Objective::Logistic) && 2 * with_level > self.table.len();
        let grow = |view| self.grow_view(&binned, view, adds_level);
        let forests: Vec<Forest> =
            if side_by_side { VIEWS.into_par_iter().map(grow).collect() } else { VIEWS.map(grow).into() };
        let (spread, mean_miss) = self.grow_spread(&binned).unzip();
        Ensemble {
            places: self.places.clone(),
            forests: forests.try_into().expect("there is a forest for each view"),
            adds_level,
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

    fn grow_view(&self, binned: &Binned, view: View, adds_level: bool) -> Forest {
        let mut weights =
            self.faded_weights(knob(["FADE0", "FADE1", "FADE2"][view as usize], [1.0, 2.0, 0.0][view as usize]));
        let mut offsets = None;
        if view == View::Change && adds_level {
            let mut levels = self.table.levels.clone();
            for (level, weight) in levels.iter_mut().zip(&mut weights).filter(|(level, _)| level.is_nan()) {
                *level = 0.0;
                *weight = 0.0;
            }
            offsets = Some(levels);
        }
        let task = Task {
            objective: self.aim.objective,
            labels: &self.table.labels,
            weights: &weights,
            offsets: offsets.as_deref(),
            columns: &self.columns_of(view),
        };
        Forest::grow(binned, &task, &self.settings(view))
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

impl Ensemble {
    pub fn opinion(&self, inputs: &Inputs, lacks_history: bool) -> Opinion {
        let row: Vec<f32> =
            self.places.iter().map(|&place| inputs.values.get(place).copied().unwrap_or(f32::NAN)).collect();
        let mut scores = self.forests.each_ref().map(|forest| forest.score(&row));
        if self.adds_level {
            scores[View::Change as usize] += inputs.level;
        }
        let plain = scores[View::Columns as usize];
        for score in scores.iter_mut().filter(|score| lacks_history || !score.is_finite()) {
            *score = plain;
        }
        let spread = self.spread.as_ref().map_or(f32::NAN, |forest| forest.score(&row).max(self.least_spread));
        Opinion { scores, spread }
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
        self.forests.iter().chain(&self.spread).all(Forest::is_sound)
    }
}
