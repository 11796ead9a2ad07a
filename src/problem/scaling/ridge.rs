//! Progressive validation of the ridge: the part of `--l2 auto` that is the same for rare and common features, and
//! that noisy labels call for.
//!
//! A pilot goes once through a sample of the rows with a model for each of several ridges, side by side. Each model
//! scores a row and then takes one diagonal Newton step on it. So the choice costs less than a pass of the solver.

use std::array::from_fn;

use super::moments::{AUTO_REACH, Sums, rarity_factor, sparseness, squared_unit};
use crate::problem::losses::loss::Loss;
use crate::problem::losses::target::Target;
use crate::rows::Row;

const LANES: usize = 8;
/// At 1, the ridge alone would hold a typical row as firmly as the rest of the penalty does.
const RIDGES: [f32; LANES] = [0.0, 1.0, 2.0, 3.5, 6.0, 11.0, 24.0, 64.0];
/// A ridge must gain this share of the loss, and this many standard errors. The pilot is rougher than the solver, so
/// less would follow its quirks.
const LEAST_GAIN: f64 = 0.005;
const LEAST_EVIDENCE: f64 = 2.5;
/// The weakest ridge that has this share of the greatest gain is taken, since the pilot leans to strong ones.
const ENOUGH_GAIN: f64 = 0.96;
/// The hinge losses get this share of it. Under a strong ridge all their scores fall short of the margin, and the
/// intercept then gives every row the commoner class.
const HINGE_SHARE: f64 = 0.4;
/// Of many classes, this many are enough to show the noise.
const MOST_TARGETS: usize = 4;

type Lanes = [f32; LANES];

/// A weight of each model, and how firmly it is held. It fills one cache line.
#[derive(Clone, Copy)]
#[repr(align(64))]
struct Weight {
    value: Lanes,
    precision: Lanes,
}

/// The rows, over only their own columns, each in its own unit. Column 0 is the intercept's.
struct Standardised {
    entries: Vec<(u32, f32)>,
    ends: Vec<usize>,
    /// Each column's penalty with no ridge, and what a ridge of 1 adds, up to one common factor.
    penalties: Vec<f32>,
    per_ridge: f32,
}

/// Each model's loss, and the sum of its squared differences from the first's.
#[derive(Default)]
struct Evidence {
    losses: [f64; LANES],
    squared_differences: [f64; LANES],
}

/// The ridge that predicts `rows` best, or 0 unless one is clearly better. They must be in random order.
pub fn best_ridge(rows: &[Row<'_>], targets: &[Target], dimension: usize, intercept: bool) -> f64 {
    let standardised = Standardised::new(rows, dimension, intercept);
    let mut evidence = Evidence::default();
    for target in targets.iter().step_by(targets.len().div_ceil(MOST_TARGETS).max(1)) {
        run_pilot(rows, &standardised, target, intercept, &mut evidence);
    }
    let Evidence { losses, squared_differences } = evidence;
    let best = (0..LANES).min_by(|&a, &b| losses[a].total_cmp(&losses[b])).unwrap_or(0);
    let gain = losses[0] - losses[best];
    let is_clear = gain > LEAST_GAIN * losses[0] && gain > LEAST_EVIDENCE * squared_differences[best].sqrt();
    let enough = (0..best).find(|&lane| losses[0] - losses[lane] >= ENOUGH_GAIN * gain).unwrap_or(best);
    let is_hinge = targets.iter().any(|target| matches!(target.loss, Loss::Hinge | Loss::SquaredHinge));
    let ridge = f64::from(RIDGES[enough]) * if is_hinge { HINGE_SHARE } else { 1.0 };
    if is_clear { ridge } else { 0.0 }
}

impl Standardised {
    fn new(rows: &[Row<'_>], dimension: usize, intercept: bool) -> Self {
        let mut numbers = vec![0u32; dimension];
        let mut columns = vec![Sums::default()];
        let mut entries = Vec::new();
        let mut ends = Vec::new();
        for row in rows {
            entries.extend(intercept.then_some((0, 1.0)));
            row.for_each(|column, value| {
                if numbers[column] == 0 {
                    numbers[column] = columns.len() as u32;
                    columns.push(Sums::default());
                }
                columns[numbers[column] as usize].add(value, 1.0);
                entries.push((numbers[column], value as f32));
            });
            ends.push(entries.len());
        }

        let count = rows.len() as f64;
        let share = |column: &Sums| column.count / count;
        let norm: f64 = columns[1..].iter().map(|column| share(column) / rarity_factor(share(column), count)).sum();
        let penalty = |column: &Sums| (norm.max(1.0) * rarity_factor(share(column), count)) as f32;
        let centre_and_scale = |column: &Sums| {
            let is_centred = intercept && sparseness(share(column)) < 1.0;
            let centre = if is_centred { column.sum / column.count } else { 0.0 };
            (centre, squared_unit(column, share(column), intercept).sqrt().recip())
        };
        let units: Vec<(f64, f64)> =
            [(0.0, 1.0)].into_iter().chain(columns[1..].iter().map(centre_and_scale)).collect();
        for (column, value) in &mut entries {
            let (centre, scale) = units[*column as usize];
            *value = ((f64::from(*value) - centre) * scale) as f32;
        }
        let per_ridge = columns.iter().map(share).sum::<f64>().max(1.0) as f32;
        Self { entries, ends, penalties: columns.iter().map(penalty).collect(), per_ridge }
    }
}

/// Classes are piloted under the logistic loss and amounts under the squared, since the step needs a curvature.
fn run_pilot(rows: &[Row<'_>], standardised: &Standardised, target: &Target, intercept: bool, evidence: &mut Evidence) {
    let Standardised { entries, ends, penalties, per_ridge } = standardised;
    let is_regression = target.loss.is_regression();
    let loss = if is_regression { Loss::Squared } else { Loss::Logistic };
    let firmness = (AUTO_REACH * loss.residual_per_slope(1.0)).recip() as f32;
    let unlearned = |penalty| Weight {
        value: [0.0; LANES],
        precision: RIDGES.map(|ridge| firmness * (penalty + ridge * per_ridge)),
    };
    let mut weights: Vec<Weight> = penalties.iter().map(unlearned).collect();
    weights[0].precision = [firmness; LANES];
    let labels = labels(rows, target, intercept);
    let mean_weight = rows.iter().map(|&row| f64::from(target.weight(row))).sum::<f64>() / rows.len() as f64;

    let mut start = 0;
    for (index, ((&row, &end), label)) in rows.iter().zip(ends).zip(labels).enumerate() {
        let row_entries = &entries[std::mem::replace(&mut start, end)..end];
        let row_weight = (f64::from(target.weight(row)) / mean_weight) as f32;
        let mut score = [0.0; LANES];
        let mut variance = [0.0; LANES];
        for &(column, value) in row_entries {
            let weight = &weights[column as usize];
            score = from_fn(|lane| score[lane] + value * weight.value[lane]);
            variance = from_fn(|lane| variance[lane] + value * value / weight.precision[lane]);
        }
        let fits = score.map(|score| if is_regression { squared(label, score) } else { logistic(label, score) });
        // The early rows meet models that are far from the solver's.
        if index >= rows.len() / 4 {
            evidence.add(fits.map(|fit| row_weight * fit.loss));
        }

        let damping: Lanes = from_fn(|lane| row_weight / (1.0 + row_weight * fits[lane].curvature * variance[lane]));
        let pull: Lanes = from_fn(|lane| damping[lane] * fits[lane].pull);
        let curvature: Lanes = from_fn(|lane| damping[lane] * fits[lane].curvature);
        for &(column, value) in row_entries {
            let weight = &mut weights[column as usize];
            weight.value = from_fn(|lane| weight.value[lane] + pull[lane] * value / weight.precision[lane]);
            weight.precision = from_fn(|lane| weight.precision[lane] + curvature[lane] * value * value);
        }
    }
}

/// 1 or -1 for classes. Amounts are standardised.
fn labels(rows: &[Row<'_>], target: &Target, intercept: bool) -> Vec<f32> {
    let each = || rows.iter().map(|&row| target.sign_and_offset(row));
    if !target.loss.is_regression() {
        return each().map(|(sign, _)| sign.signum() as f32).collect();
    }
    let count = rows.len() as f64;
    let centre = if intercept { each().map(|(_, label)| label).sum::<f64>() / count } else { 0.0 };
    let spread = (each().map(|(_, label)| (label - centre).powi(2)).sum::<f64>() / count).sqrt();
    each().map(|(_, label)| ((label - centre) / spread.max(f64::MIN_POSITIVE)) as f32).collect()
}

/// A loss at one score, with its negated slope there and its greatest curvature on the way down.
#[derive(Clone, Copy)]
struct Fit {
    loss: f32,
    pull: f32,
    curvature: f32,
}

fn squared(label: f32, score: f32) -> Fit {
    Fit { loss: (label - score).powi(2), pull: 2.0 * (label - score), curvature: 2.0 }
}

fn logistic(sign: f32, score: f32) -> Fit {
    let right = 1.0 / (1.0 + (-sign * score).exp());
    let steepest = right.max(0.5);
    Fit { loss: -right.max(f32::MIN_POSITIVE).ln(), pull: sign * (1.0 - right), curvature: steepest * (1.0 - steepest) }
}

impl Evidence {
    fn add(&mut self, losses: Lanes) {
        self.losses = from_fn(|lane| self.losses[lane] + f64::from(losses[lane]));
        self.squared_differences =
            from_fn(|lane| self.squared_differences[lane] + f64::from(losses[lane] - losses[0]).powi(2));
    }
}
