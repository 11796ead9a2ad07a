//! The members that all series share: one forest for what the local members miss, and one for how far off they are.

use serde::{Deserialize, Serialize};

use super::cases::Case;
use super::inputs::{Input, kinds};
use crate::features::forest::{Binned, Column, Forest, Objective, Settings, Task};
use crate::features::series::Pool;
use crate::parallel;

/// With fewer cases there are no forests.
const LEAST_CASES: usize = 300;
/// Cases from one origin err alike, so leaves are large. Half as many trees would lose 0.2%.
const POINT: Settings = Settings {
    trees: 90,
    leaves: 31,
    rate: 0.09,
    least_leaf_rows: 60,
    l2: 30.0,
    row_share: 0.5,
    column_share: 0.4,
    seed: 0,
};
const SPREAD: Settings = Settings { trees: 40, leaves: 16, rate: 0.13, ..POINT };
const BINS: usize = 48;
/// Errors are cut off at so many deviations, which makes the forest's mean much like a median. A sparse series needs
/// the mean itself, and so does the spread.
const LARGEST_ERROR: f32 = 2.0;
const LARGEST_SPARSE_ERROR: f32 = 8.0;
/// No case counts for more, or one series that had hardly moved would make the trees.
const HEAVIEST: f32 = 10.0;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Pooled(Vec<Forest>);

/// In a case's units.
#[derive(Clone, Copy)]
pub struct Guess {
    pub point: f32,
    /// About the mean size of an error.
    pub spread: f32,
}

impl Pooled {
    pub fn grow(cases: &[&Case], pool: &Pool) -> Self {
        if cases.len() < LEAST_CASES {
            return Self(Vec::new());
        }
        let mut table = vec![Vec::with_capacity(cases.len()); cases[0].inputs.len()];
        for case in cases {
            table.iter_mut().zip(&case.inputs).for_each(|(column, &input)| column.push(input));
        }
        let columns = table.iter().zip(kinds(&pool.known, table.len())).map(|(values, kind)| Column {
            values,
            is_category: kind == Input::Category,
            bins: if kind == Input::Date { 255 } else { BINS },
        });
        let binned = Binned::new(&Vec::from_iter(columns));
        let columns: Vec<usize> = (0..table.len()).collect();
        let weights: Vec<f32> = cases.iter().map(|case| case.weight.min(HEAVIEST)).collect();
        let largest = if pool.is_sparse { LARGEST_SPARSE_ERROR } else { LARGEST_ERROR };
        let errors = Vec::from_iter(cases.iter().map(|case| case.label.clamp(-largest, largest)));
        // Their roots, since sizes have a long tail.
        let sizes = Vec::from_iter(cases.iter().map(|case| case.label.abs().min(LARGEST_SPARSE_ERROR).sqrt()));
        Self(parallel::map([(errors, POINT), (sizes, SPREAD)], |(labels, settings)| {
            let task = Task { objective: Objective::Squared, labels: &labels, weights: &weights, columns: &columns };
            Forest::grow(&binned, &task, &settings)
        }))
    }

    pub fn guess(&self, case: &Case) -> Guess {
        let [point, spread] = &self.0[..] else { return Guess { point: 0.0, spread: 0.8 } };
        Guess {
            point: case.floored(point.score(&case.inputs)),
            spread: 1.2 * spread.score(&case.inputs).max(0.1).powi(2),
        }
    }

    pub fn is_sound(&self) -> bool {
        self.0.iter().all(Forest::is_sound)
    }
}
