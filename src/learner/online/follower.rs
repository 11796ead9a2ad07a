//! Learns new rows on top of the optimiser's last solution, at a cost that follows their non-zeros.
//!
//! A row gets the first visit of a proximal step: its own dual is set, all others stay, and only its own weights
//! move. The optimiser's next solution replaces these moves, so their errors never add up.

use std::sync::Arc;

use crate::features::{Copies, Role, Roles};
use crate::learner::fit::optimiser::Optimiser;
use crate::learner::fit::solution::Solution;
use crate::learner::options::Options;
use crate::model::Task;
use crate::problem::{Constraint, FeasibleSet, clear_columns};
use crate::rows::{Dictionary, Row};

/// A daemon has room for this part more features. Beyond that, one row waits while the weights are moved.
const ROOM_PART: usize = 8;

pub struct Follower {
    /// Its weights and its curvature are kept up to date.
    pub solution: Solution,
    /// The rows that have been learned since the solution, and the entries of `x` that they touched.
    rows: usize,
    touched: Vec<u32>,
    /// Whether no row has been passed over.
    is_whole: bool,
    /// For each head, how much of a ball's room its weights take.
    taken: Vec<f64>,
}

/// One of a row's values, with its place in `x` and the step length there.
struct Entry {
    j: usize,
    value: f64,
    step: f64,
}

impl Follower {
    pub fn new(optimiser: &Optimiser) -> Self {
        let solution = optimiser.solution();
        let constraint = optimiser.data.options.constraint;
        let taken = solution.heads.current().iter().map(|x| room_taken(constraint, &x[1..])).collect();
        Self { is_whole: !solution.is_behind, solution, rows: 0, touched: Vec::new(), taken }
    }

    /// Makes the copy and the room that the next rows will need, so that none of them waits for that.
    pub fn make_room(&mut self) {
        let Solution { heads, curvature, .. } = &mut self.solution;
        let room = heads.current().first().map_or(0, |x| x.len() / ROOM_PART);
        curvature.reserve(room);
        for x in edit_heads(heads, &self.touched) {
            x.reserve_exact(room);
        }
        let copy_of = |x: &Vec<f64>| {
            let mut copy = Vec::with_capacity(x.capacity());
            copy.extend_from_slice(x);
            copy
        };
        heads.prepare_spares(
            1,
            self.touched.len(),
            |heads| heads.iter().map(copy_of).collect(),
            |spare, had, current| {
                copy_touched(spare, current, &self.touched[had..]);
            },
        );
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    /// Whether the weights have learned every row that has come.
    pub fn is_whole(&self) -> bool {
        self.is_whole
    }

    /// Notes that some rows are left to the optimiser.
    pub fn pass_over(&mut self) {
        self.is_whole = false;
    }

    /// Gives new features the weight 0.
    pub fn grow(&mut self, dimension: usize) {
        if self.solution.heads.current().iter().any(|x| x.len() < dimension) {
            for x in edit_heads(&mut self.solution.heads, &self.touched) {
                x.resize(dimension, 0.0);
            }
        }
    }

    /// The first rows under `auto` have no forests, and so no weight. Until later ones are learned, this predicts
    /// an amount by the forests alone, and not as 0.
    pub fn trust_base_prediction_if_blank(&mut self, options: &Options, roles: &Roles) {
        let may = options.loss.is_regression() && options.constraint == Constraint::None && options.bounds.is_empty();
        if !(self.solution.is_blank && self.rows == 0 && may) {
            return;
        }
        if let Some(column) = roles.column(Role::BasePrediction) {
            let x = &mut edit_heads(&mut self.solution.heads, &self.touched)[0];
            x[0] = 0.0;
            x[column as usize + 1] = 1.0;
            self.touched.extend([0, column + 1]);
        }
    }

    /// Clears these columns, which are rising.
    pub fn forget(&mut self, columns: &[u32], constraint: Constraint) {
        if columns.is_empty() {
            return;
        }
        let Solution { heads, curvature, cleaning, .. } = &mut self.solution;
        for (x, taken) in edit_heads(heads, &self.touched).iter_mut().zip(&mut self.taken) {
            clear_columns(x, columns);
            *taken = room_taken(constraint, &x[1..]);
        }
        self.touched.extend(columns.iter().map(|column| column + 1));
        curvature.forget(columns);
        *cleaning = Arc::new(cleaning.without(columns));
    }

    /// Learns `rows`, up to the first that has a new class.
    pub fn learn<'a>(&mut self, rows: impl Iterator<Item = Row<'a>>, options: &Options, features: &Dictionary) {
        let Solution { heads, curvature, classes, targets, report, .. } = &mut self.solution;
        let heads = edit_heads(heads, &self.touched);
        curvature.grow(features.len() + 1);
        let own_ranges = options.own_ranges(features);
        let is_constrained = options.constraint != Constraint::None || !own_ranges.is_empty();
        let mut entries = Vec::new();
        let mut moved = Vec::new();
        for row in rows {
            let has_target = options.task == Some(Task::Regression) || classes.has_met(row.label());
            self.is_whole &= has_target && !targets.is_empty();
            if !self.is_whole {
                return;
            }
            // Beside a window these rows can be many, and must then not shorten the steps as if none left.
            let share = (report.working_rows as f64 / (report.working_rows + self.rows).max(1) as f64).powi(2);
            self.rows += 1;
            let weight = f64::from(targets[0].weight(row));
            if weight == 0.0 {
                continue;
            }

            entries.clear();
            let mut add = |j, value| entries.push(Entry { j, value, step: curvature.step(j, value, weight, share) });
            add(0, f64::from(options.intercept));
            row.for_each(|column, value| add(column + 1, value));
            if !options.intercept {
                entries[0].step = 0.0;
            }
            self.touched.extend(entries.iter().map(|entry| entry.j as u32));
            let stiffness = weight * entries.iter().map(|entry| entry.value * entry.value * entry.step).sum::<f64>();

            for ((x, target), taken) in heads.iter_mut().zip(&*targets).zip(&mut self.taken) {
                let (sign, offset) = target.sign_and_offset(row);
                let score: f64 = entries.iter().map(|entry| x[entry.j] * entry.value).sum();
                let pull = weight * sign * target.loss.dual_step(0.0, offset - sign * score, stiffness);
                moved.clear();
                moved.extend(entries.iter().map(|entry| x[entry.j] + pull * entry.value * entry.step));
                let mut taken_after = *taken;
                if is_constrained {
                    taken_after = project(&mut moved[1..], &entries[1..], x, *taken, options.constraint, &own_ranges);
                }
                if moved.iter().all(|weight| weight.is_finite()) {
                    *taken = taken_after;
                    for (entry, &weight) in entries.iter().zip(&moved) {
                        x[entry.j] = weight;
                    }
                }
            }
        }
    }
}

fn edit_heads<'a>(heads: &'a mut Copies<Vec<Vec<f64>>>, touched: &[u32]) -> &'a mut Vec<Vec<f64>> {
    heads.edit(touched.len(), |spare, had, current| copy_touched(spare, current, &touched[had..]))
}

fn copy_touched(spare: &mut [Vec<f64>], current: &[Vec<f64>], touched: &[u32]) {
    for (spare, current) in spare.iter_mut().zip(current) {
        spare.resize(current.len(), 0.0);
        for &j in touched {
            spare[j as usize] = current[j as usize];
        }
    }
}

/// The squared length of `weights` for a ball, and their absolute sum for an L1 ball.
fn room_taken(constraint: Constraint, weights: &[f64]) -> f64 {
    match constraint {
        Constraint::Ball(_) => weights.iter().map(|weight| weight * weight).sum(),
        Constraint::L1Ball(_) => weights.iter().map(|weight| weight.abs()).sum(),
        _ => 0.0,
    }
}

/// Makes the `moved` weights of a row's `entries` feasible beside the rest of `x`. Returns the room that all then take.
fn project(
    moved: &mut [f64],
    entries: &[Entry],
    x: &[f64],
    taken: f64,
    constraint: Constraint,
    own_ranges: &[(usize, (f64, f64))],
) -> f64 {
    let before: Vec<f64> = entries.iter().map(|entry| x[entry.j]).collect();
    let by_others = taken - room_taken(constraint, &before);
    let set = match constraint {
        Constraint::Ball(radius) => FeasibleSet::Ball((radius * radius - by_others).max(0.0).sqrt()),
        Constraint::L1Ball(radius) => FeasibleSet::L1Ball((radius - by_others).max(0.0)),
        // A row's weights share among themselves what the others leave of 1.
        Constraint::Simplex => {
            let share: f64 = before.iter().sum();
            moved.iter_mut().for_each(|weight| *weight /= share.max(f64::MIN_POSITIVE.sqrt()));
            FeasibleSet::new(constraint, entries.len(), &[]).project_with_steps(moved, |at| entries[at].step);
            moved.iter_mut().for_each(|weight| *weight *= share);
            return taken;
        }
        _ => {
            let in_row = |&(column, range)| Some((entries.iter().position(|entry| entry.j - 1 == column)?, range));
            FeasibleSet::new(constraint, entries.len(), &own_ranges.iter().filter_map(in_row).collect::<Vec<_>>())
        }
    };
    match set {
        FeasibleSet::Ball(0.0) | FeasibleSet::L1Ball(0.0) => moved.fill(0.0),
        _ => _ = set.project_with_steps(moved, |at| entries[at].step),
    }
    by_others + room_taken(constraint, moved)
}
