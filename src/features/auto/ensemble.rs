//! The forests that are grown together for one label. Each sees the rows in another way, so they err differently.

use serde::{Deserialize, Serialize};

use super::calendar::DAY_OF_MONTH;
use super::inputs::{Input, Inputs, LEVEL};
use crate::features::forest::Forest;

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

    pub fn sees(self, input: Input) -> bool {
        match (self, input) {
            (Self::Columns | Self::History, Input::Calendar(DAY_OF_MONTH)) => false,
            (_, Input::Calendar(_) | Input::Key | Input::Value(_)) => true,
            (Self::Columns, _) => false,
            (Self::History, Input::RelativeHistory(_)) => false,
            (Self::Change, Input::OverallHistory(figure) | Input::KeyHistory(figure)) => figure == LEVEL,
            _ => true,
        }
    }
}

/// What the forests say of one row.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct BasePrediction {
    /// One for each of [`VIEWS`]: an amount, or a class's log odds.
    pub scores: [f32; VIEWS.len()],
    /// The size of the residual to expect. NaN if that is not known.
    pub spread: f32,
}

impl BasePrediction {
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

/// What a change of 1 comes to at this level.
pub fn unit(level: f32, level_floor: Option<f32>) -> f32 {
    level_floor.map_or(1.0, |floor| level.max(0.0) + floor)
}

impl Ensemble {
    pub fn base_prediction(&self, inputs: &Inputs, lacks_history: bool) -> BasePrediction {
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
        BasePrediction { scores, spread }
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
        let is_sound = |forest: &Forest| forest.is_sound() && forest.gains().len() <= self.places.len().max(1);
        self.forests.iter().chain(&self.spread).all(is_sound)
    }
}
