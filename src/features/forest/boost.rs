//! Boosting: each tree is fitted to what the trees before it missed.

use fastrand::Rng;

use super::bins::Binned;
use super::grow::Grower;
use super::histogram::{GRADIENT_TOTAL, HESSIAN_TOTAL, Sums};
use super::objective::Fit;
use super::split::Limits;
use super::task::{Settings, Task};
use super::tree::{Forest, Node, narrow};

impl Forest {
    /// Grows a forest on the calling thread.
    ///
    /// # Panics
    ///
    /// If the task names a column that `binned` lacks, or its lists do not have one entry for each row.
    pub fn grow(binned: &Binned, task: &Task<'_>, settings: &Settings) -> Self {
        boost(binned, task, settings).0
    }
}

/// The forest, and the rows' scores as training saw them.
pub(super) fn boost(binned: &Binned, task: &Task<'_>, settings: &Settings) -> (Forest, Vec<f64>) {
    let rows = task.labels.len();
    assert!(binned.columns.is_empty() || binned.rows == rows, "each row needs a label");
    assert!(task.weights.len() == rows, "each row needs a weight");
    let mut fit = Fit::new(task);
    let constant = narrow(fit.best_constant());
    for &row in &fit.rows {
        fit.scores[row as usize] += f64::from(constant);
    }
    let mut booster = Booster {
        settings,
        fit,
        grower: Grower::new(binned),
        random: Rng::with_seed(settings.seed),
        slopes: Vec::new(),
        gains: vec![0.0; binned.columns.len()],
    };
    let is_random = settings.row_share < 1.0 || settings.column_share < 1.0;
    let rounds = if task.columns.is_empty() { 0 } else { settings.trees };
    let mut trees = Vec::new();
    for _ in 0..rounds {
        booster.draw_rows();
        booster.draw_columns(task.columns);
        match booster.next_tree() {
            Some(tree) => trees.push(tree),
            None if is_random => {}
            None => break,
        }
    }
    (Forest::new(constant, &trees, &booster.gains), booster.fit.scores)
}

/// What 1 in [`Sums`] stands for.
struct Units {
    gradient: f64,
    hessian: f64,
}

struct Booster<'a> {
    settings: &'a Settings,
    fit: Fit<'a>,
    grower: Grower<'a>,
    random: Rng,
    /// The gradient and hessian of each drawn row.
    slopes: Vec<(f64, f64)>,
    gains: Vec<f64>,
}

impl Booster<'_> {
    fn draw_rows(&mut self) {
        let Grower { drawn, undrawn, .. } = &mut self.grower;
        drawn.clone_from(&self.fit.rows);
        if self.settings.row_share >= 1.0 {
            return;
        }
        undrawn.clone_from(&self.fit.rows);
        let mut taken = 0;
        for (at, &row) in self.fit.rows.iter().enumerate() {
            drawn[taken] = row;
            undrawn[at - taken] = row;
            taken += usize::from(self.random.f32() < self.settings.row_share);
        }
        drawn.truncate(taken);
        undrawn.truncate(self.fit.rows.len() - taken);
    }

    fn draw_columns(&mut self, allowed: &[usize]) {
        let count = (allowed.len() as f32 * self.settings.column_share).round() as usize;
        let columns = &mut self.grower.columns;
        allowed.clone_into(columns);
        self.random.shuffle(columns);
        columns.truncate(count.max(1));
        columns.sort_unstable();
    }

    /// Hands the grower the drawn rows' slopes as whole numbers. `None` if nothing is left to learn.
    fn scale_slopes(&mut self) -> Option<Units> {
        self.slopes.clear();
        self.slopes.extend(self.grower.drawn.iter().map(|&row| self.fit.slopes(row)));
        let (gradients, hessians) =
            self.slopes.iter().fold((0.0, 0.0), |sums, slopes| (sums.0 + slopes.0.abs(), sums.1 + slopes.1));
        let gradient_scale = GRADIENT_TOTAL / gradients;
        let hessian_scale = HESSIAN_TOTAL / hessians;
        if !gradient_scale.is_normal() || !hessian_scale.is_normal() {
            return None;
        }
        for (&row, &(gradient, hessian)) in self.grower.drawn.iter().zip(&self.slopes) {
            self.grower.sums[row as usize] = Sums::of_row(gradient * gradient_scale, hessian * hessian_scale);
        }
        Some(Units { gradient: gradient_scale.recip(), hessian: hessian_scale.recip() })
    }

    /// Grows a tree and adds it to the scores. `None` if no split gains.
    fn next_tree(&mut self) -> Option<Vec<Node>> {
        let units = self.scale_slopes()?;
        let mean_weight = self.fit.mean_weight / units.hessian;
        let l2 = f64::from(self.settings.l2.max(0.0)) * mean_weight;
        let limits = Limits { least_rows: self.settings.least_leaf_rows.max(1), l2, mean_weight };
        let mut shape = self.grower.grow(self.settings.leaves, limits);
        if shape.gains.is_empty() {
            return None;
        }
        let step_unit = units.gradient / units.hessian;
        for (column, gain) in shape.gains {
            self.gains[column] += gain * units.gradient * step_unit;
        }
        for leaf in shape.leaves {
            let drawn = &self.grower.drawn[leaf.drawn];
            let newton = -leaf.total.gradient() / (leaf.total.hessian() + leaf.l2) * step_unit;
            let value = narrow(f64::from(self.settings.rate) * self.fit.best_step(drawn, newton));
            shape.nodes[leaf.node] = Node::Leaf(value);
            for &row in drawn.iter().chain(&self.grower.undrawn[leaf.undrawn]) {
                self.fit.scores[row as usize] += f64::from(value);
            }
        }
        Some(shape.nodes)
    }
}
