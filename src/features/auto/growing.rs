//! How an [`Ensemble`] is grown from a table.

use std::sync::Arc;

use rayon::prelude::*;

use super::columns::Columns;
use super::ensemble::{Ensemble, VIEWS, View, unit};
use super::inputs::Input;
use super::table::Table;
use crate::features::forest::{Binned, Column, Forest, Objective, Settings, Task};

/// Means of earlier labels are noisy, so more bins than these would only cost time. A column has the root of its rows.
const HISTORY_BINS: usize = 40;
/// A change is relative to its level plus this part of the mean label, so that a level of 0 can still change.
const LEVEL_FLOOR: f32 = 0.1;
/// A column that never falls, and has more values than this, counts the rows. It would let a tree learn dates by heart.
const COUNTER_VALUES: usize = 32;

/// A forest gets as many trees as would have served the last one best on the rows that came after it, within these
/// bounds. Noisy labels then get few, which is both quicker and better.
const LEAST_TREES: usize = 12;
const MOST_TREES: usize = 150;
const FIRST_TREES: usize = 50;
/// A forest that was still gaining at its last tree is followed by one this much larger.
const MORE_TREES: f64 = 1.3;
/// Trees that lower the loss by less than this part are not worth their time.
const LEAST_GAIN: f64 = 0.002;
const MOST_ROWS_JUDGED: usize = 4000;

/// A leaf has this part of the rows, up to a fixed number.
const LEAF_PART: usize = 20;
/// A leaf's value is shrunk as if by this many more rows.
const LEAF_L2: f32 = 5.0;
/// A tree draws about this many rows, within these shares of all. More would cost time, and make the trees more alike.
const MOST_DRAWN_ROWS: f32 = 40_000.0;
const ROW_SHARES: (f32, f32) = (0.25, 0.7);
/// And these shares of the columns, of which there are fewer without the history.
const COLUMN_SHARE: f32 = 0.6;
const PLAIN_COLUMN_SHARE: f32 = 0.8;
/// To the forest of the history, the oldest row counts half.
const HISTORY_HALVINGS: f32 = 1.0;
/// A tree tells no more categories apart than this. A column with more is seen by each value's mean label instead.
const MOST_CATEGORIES: usize = 255;

/// The forest of spreads is small, since the size of a residual is very noisy. Its oldest row counts an eighth.
const SPREAD_TREES: usize = 40;
const SPREAD_LEAVES: usize = 12;
const SPREAD_LEAF_ROWS: usize = 50;
const SPREAD_HALVINGS: f32 = 3.0;
/// A spread counts as at least this part of the mean residual, or a row that seems sure would set the width for all.
const LEAST_SPREAD: f32 = 0.1;

/// What the forests are asked to predict.
#[derive(Clone, Copy)]
pub struct Aim {
    pub objective: Objective,
    /// Whether to predict the size of a residual as well.
    pub has_spread: bool,
    pub seed: u64,
}

/// The forests that are being replaced, and how many of the newest rows they have not seen.
pub struct Predecessor {
    pub ensemble: Arc<Ensemble>,
    pub unseen_rows: usize,
}

/// All that growing needs, so that it can go on beside the learner.
pub struct TrainingSet {
    table: Table,
    /// For each of the table's columns, its place among the inputs.
    places: Vec<usize>,
    is_category: Vec<bool>,
    /// Whether it is the mean label by a category with too many values to split by.
    stands_for_category: Vec<bool>,
    aim: Aim,
    predecessor: Option<Predecessor>,
}

fn is_counter(values: &[f32]) -> bool {
    let present = || values.iter().filter(|value| !value.is_nan());
    present().is_sorted() && present().zip(present().skip(1)).filter(|(a, b)| a < b).count() > COUNTER_VALUES
}

impl TrainingSet {
    /// Rows whose label is outside `ordinary` get no weight.
    pub fn new(
        table: &Table,
        columns: &Columns,
        aim: Aim,
        ordinary: Option<(f32, f32)>,
        predecessor: Option<Predecessor>,
    ) -> Self {
        let mut table = table.clone();
        let rows = table.len();
        let is_useful = |&place: &usize| {
            let input = Input::at(place);
            let values = &table.inputs[place];
            let is_number = matches!(input, Input::Value(_)) && !input.is_category(columns);
            let counts_rows = is_number && is_counter(values);
            !values.is_empty() && !counts_rows
        };
        let places: Vec<usize> = (0..table.inputs.len()).filter(is_useful).collect();
        table.inputs = places.iter().map(|&place| std::mem::take(&mut table.inputs[place])).collect();
        for column in &mut table.inputs {
            column.resize(rows, f32::NAN);
        }
        for (weight, label) in table.weights.iter_mut().zip(&table.labels) {
            if ordinary.is_some_and(|(low, high)| !(low..=high).contains(label)) {
                *weight = 0.0;
            }
        }
        let is_category = places.iter().map(|&place| Input::at(place).is_category(columns)).collect();
        let stands_for_category = |&place: &usize| match Input::at(place) {
            Input::ValueMean(at) => {
                Input::Value(at).is_category(columns) && columns.list[at].values.len() > MOST_CATEGORIES
            }
            _ => false,
        };
        let stands_for_category = places.iter().map(stands_for_category).collect();
        Self { table, places, is_category, stands_for_category, aim, predecessor }
    }

    pub fn grow(&self, side_by_side: bool) -> Ensemble {
        let binned = self.binned();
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
        let (spread, mean_residual) = self.grow_spread(&binned).unzip();
        Ensemble {
            places: self.places.clone(),
            forests: forests.try_into().expect("there is a forest for each view"),
            adds_level,
            level_floor,
            spread,
            least_spread: LEAST_SPREAD * mean_residual.unwrap_or(0.0),
        }
    }

    fn binned(&self) -> Binned {
        let rows = self.table.len();
        // A table with no inputs at all still has its rows.
        let gaps = vec![f32::NAN; if self.places.is_empty() { rows } else { 0 }];
        let column = |at: usize| {
            let is_own = matches!(Input::at(self.places[at]), Input::Calendar(_) | Input::Value(_));
            let bins = if is_own { rows.isqrt().max(HISTORY_BINS) } else { HISTORY_BINS };
            Column { values: &self.table.inputs[at], is_category: self.is_category[at], bins }
        };
        let mut columns: Vec<_> = (0..self.places.len()).map(column).collect();
        columns.extend(columns.is_empty().then_some(Column { values: &gaps, is_category: false, bins: 0 }));
        Binned::new(&columns)
    }

    fn columns_of(&self, view: View) -> Vec<usize> {
        let is_seen = |&column: &usize| view.sees(Input::at(self.places[column])) || self.stands_for_category[column];
        (0..self.places.len()).filter(is_seen).collect()
    }

    /// The rows' weights, halved this many times from the newest to the oldest.
    fn faded_weights(&self, halvings: f32) -> Vec<f32> {
        let rows = self.table.len() as f32;
        let fade = |(row, weight): (usize, &f32)| weight * (halvings * (row as f32 / rows - 1.0)).exp2();
        self.table.weights.iter().enumerate().map(fade).collect()
    }

    fn weights(&self, view: View) -> Vec<f32> {
        self.faded_weights(if view == View::History { HISTORY_HALVINGS } else { 0.0 })
    }

    fn settings(&self, view: View) -> Settings {
        let rows = self.table.len();
        let usual = Settings::default();
        Settings {
            least_leaf_rows: (rows / LEAF_PART).clamp(2, usual.least_leaf_rows),
            l2: LEAF_L2,
            row_share: (MOST_DRAWN_ROWS / rows as f32).clamp(ROW_SHARES.0, ROW_SHARES.1),
            column_share: if view == View::Columns { PLAIN_COLUMN_SHARE } else { COLUMN_SHARE },
            seed: self.aim.seed.wrapping_add((rows * VIEWS.len() + view as usize) as u64),
            ..usual
        }
    }

    fn grow_view(&self, binned: &Binned, view: View, labels: &[f32], weights: &[f32]) -> Forest {
        let columns = &self.columns_of(view);
        let task = Task { objective: self.aim.objective, labels, weights, columns };
        let trees = self.predecessor.as_ref().map_or(FIRST_TREES, |last| self.tree_count(last, view, &task));
        Forest::grow(binned, &task, &Settings { trees, ..self.settings(view) })
    }

    fn tree_count(&self, last: &Predecessor, view: View, task: &Task<'_>) -> usize {
        let forest = &last.ensemble.forests[view as usize];
        let columns: Vec<_> = last.ensemble.places.iter().map(|place| self.places.binary_search(place).ok()).collect();
        let rows = self.table.len();
        let unseen = (rows.saturating_sub(last.unseen_rows)..rows).step_by(last.unseen_rows / MOST_ROWS_JUDGED + 1);
        // By the number of trees, from 1.
        let mut losses = vec![0.0; forest.tree_count()];
        for row in unseen.filter(|&row| task.weights[row] > 0.0 && task.labels[row].is_finite()) {
            let values: Vec<f32> =
                columns.iter().map(|at| at.map_or(f32::NAN, |at| self.table.inputs[at][row])).collect();
            for (loss, score) in losses.iter_mut().zip(forest.scores_by_tree(&values)) {
                *loss += f64::from(task.weights[row]) * judged_loss(task.objective, task.labels[row].into(), score);
            }
        }
        let least = losses.iter().copied().fold(f64::INFINITY, f64::min);
        let Some(best) = losses.iter().position(|&loss| loss <= least * (1.0 + LEAST_GAIN)) else { return FIRST_TREES };
        // Half the way, since one stretch of rows may be unlike the next.
        let count = MORE_TREES * (((best + 1) * losses.len()) as f64).sqrt();
        (count as usize).clamp(LEAST_TREES, MOST_TREES)
    }

    fn level_floor(&self) -> Option<f32> {
        let counted = || self.table.labels.iter().zip(&self.table.weights).filter(|(_, weight)| **weight > 0.0);
        let mean = counted().map(|(&label, _)| f64::from(label)).sum::<f64>() / counted().count() as f64;
        let floor = LEVEL_FLOOR * mean as f32;
        (floor.is_normal() && counted().all(|(&label, _)| label >= 0.0)).then_some(floor)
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

    /// A forest on the sizes of past residuals, and their mean.
    fn grow_spread(&self, binned: &Binned) -> Option<(Forest, f32)> {
        if !self.aim.has_spread {
            return None;
        }
        let mut weights = self.faded_weights(SPREAD_HALVINGS);
        let mut sizes: Vec<f32> = self.table.residuals.iter().map(|residual| residual.abs()).collect();
        for (size, weight) in sizes.iter_mut().zip(&mut weights).filter(|(size, _)| !size.is_finite()) {
            *size = 0.0;
            *weight = 0.0;
        }
        let total: f64 = sizes.iter().zip(&weights).map(|(&size, &weight)| f64::from(size) * f64::from(weight)).sum();
        let mean = (total / weights.iter().copied().map(f64::from).sum::<f64>()) as f32;
        let columns = &self.columns_of(View::History);
        let task = Task { objective: Objective::Squared, labels: &sizes, weights: &weights, columns };
        let settings = Settings {
            trees: SPREAD_TREES,
            leaves: SPREAD_LEAVES,
            least_leaf_rows: SPREAD_LEAF_ROWS,
            ..self.settings(View::History)
        };
        (mean > 0.0).then(|| (Forest::grow(binned, &task, &settings), mean))
    }
}

/// A residual counts by its size and not its square, so that one odd day does not decide.
fn judged_loss(objective: Objective, label: f64, score: f64) -> f64 {
    let residual = label - score;
    match objective {
        Objective::Squared => residual.abs(),
        Objective::Quantile(level) => f64::max(f64::from(level) * residual, f64::from(level - 1.0) * residual),
        Objective::Logistic => score.max(0.0) + (-score.abs()).exp().ln_1p() - label * score,
    }
}
