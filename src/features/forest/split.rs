//! The best split of a leaf, read from its histogram. The numbers for categories are LightGBM's defaults.

use super::bins::{Binned, GAP};
use super::histogram::{Cells, Histogram, Sums};

/// Up to this many categories, each is tried against the rest. More are sorted into two groups.
const FEW_CATEGORIES: usize = 4;
/// A category needs this many rows to be sorted, and its mean gradient is shrunk by as many mean rows.
const CATEGORY_SMOOTHING: usize = 10;
/// The added penalty on a split of sorted categories, which has far more ways to fit noise.
const CATEGORY_L2: f64 = 10.0;
/// The most categories that a split picks out.
const MOST_PICKED: usize = 32;
/// The rows between one tried cut of the sorted categories and the next.
const LEAST_GROUP_ROWS: usize = 100;
/// A leaf with less curvature, in mean rows, is already sure, and its step would be wild.
const LEAST_HESSIAN: f64 = 1e-3;
/// A gain below this share of the leaf's own worth is rounding.
const LEAST_GAIN: f64 = 1e-9;
/// A candidate must win by more than this share, so that rounding never lets an equal one replace the first.
const TIE: f64 = 1e-14;

/// The bins that go left.
pub(super) enum Rule {
    UpTo {
        bin: usize,
        gaps_left: bool,
    },
    /// Never has the bin of gaps, so unknown categories need no test of their own.
    Among(Vec<u8>),
}

impl Rule {
    /// Whether each bin goes left.
    pub fn sides(&self) -> [bool; 256] {
        let mut sides = [false; 256];
        match *self {
            Self::UpTo { bin, gaps_left } => {
                sides[..=bin].fill(true);
                sides[usize::from(GAP)] = gaps_left;
            }
            Self::Among(ref bins) => {
                for &bin in bins {
                    sides[usize::from(bin)] = true;
                }
            }
        }
        sides
    }
}

pub(super) struct Split {
    pub column: usize,
    pub rule: Rule,
    pub left: Sums,
    pub gain: f64,
    /// The penalty on the two new leaves.
    pub l2: f64,
}

/// What a split must respect. Hessians are in the units of [`Sums`].
#[derive(Clone, Copy)]
pub(super) struct Limits {
    /// At least 1.
    pub least_rows: usize,
    pub l2: f64,
    /// The hessian that stands for a mean row's weight.
    pub mean_weight: f64,
}

pub(super) fn best_split(
    binned: &Binned,
    columns: &[usize],
    histogram: &Histogram,
    total: Sums,
    limits: Limits,
) -> Option<Split> {
    let unsplit = total.gradient().powi(2) / (total.hessian() + limits.l2);
    let mut search = Search { limits, total, unsplit, to_beat: unsplit * (1.0 + LEAST_GAIN), best: None };
    for (&column, cells) in columns.iter().zip(&histogram.cells) {
        let bins = binned.columns[column].edges.len();
        if binned.columns[column].is_category {
            search.categories(column, cells, bins);
        } else {
            search.numbers(column, cells, bins);
        }
    }
    search.best
}

/// The worth of a leaf is its squared gradient over its hessian: twice the loss that its step saves.
struct Search {
    limits: Limits,
    total: Sums,
    unsplit: f64,
    to_beat: f64,
    best: Option<Split>,
}

impl Search {
    /// Whether sending `left` one way is allowed and the best so far. If so, it is the one to beat.
    #[inline(always)]
    fn improves(&mut self, left: Sums, l2: f64) -> bool {
        let right = self.total - left;
        let left_hessian = left.hessian() + l2;
        let right_hessian = right.hessian() + l2;
        // Few candidates win, so the division waits for those.
        let above = left.gradient().powi(2) * right_hessian + right.gradient().powi(2) * left_hessian;
        let below = left_hessian * right_hessian;
        let improves = above > self.to_beat * below
            && left.rows().min(right.rows()) >= self.limits.least_rows
            && left.hessian().min(right.hessian()) >= LEAST_HESSIAN * self.limits.mean_weight;
        if improves {
            self.to_beat = above / below * (1.0 + TIE);
        }
        improves
    }

    fn keep(&mut self, column: usize, rule: Rule, left: Sums, l2: f64) {
        self.best = Some(Split { column, rule, left, gain: self.to_beat - self.unsplit, l2 });
    }

    fn numbers(&mut self, column: usize, cells: &Cells, bins: usize) {
        let gaps = cells[usize::from(GAP)];
        let cells = &cells[..bins];
        if let Some((bin, left)) = self.best_cut(cells, Sums::default()) {
            // With no gaps to learn from, a later one joins the majority.
            let gaps_left = gaps.rows() == 0 && 2 * left.rows() > self.total.rows();
            self.keep(column, Rule::UpTo { bin, gaps_left }, left, self.limits.l2);
        }
        if gaps.rows() > 0
            && let Some((bin, left)) = self.best_cut(cells, gaps)
        {
            self.keep(column, Rule::UpTo { bin, gaps_left: true }, left, self.limits.l2);
        }
    }

    /// The last bin to join `left`, and the sums with it, if any cut is the best so far.
    fn best_cut(&mut self, cells: &[Sums], mut left: Sums) -> Option<(usize, Sums)> {
        let mut best = None;
        for (bin, &cell) in cells.iter().enumerate() {
            left = left + cell;
            if self.improves(left, self.limits.l2) {
                best = Some((bin, left));
            }
        }
        // Bins that are empty here are shared between the two sides.
        best.map(|(bin, left)| {
            let empty = cells[bin + 1..].iter().position(|cell| cell.rows() > 0);
            (empty.map_or(cells.len() - 1, |empty| bin + empty / 2), left)
        })
    }

    fn categories(&mut self, column: usize, cells: &Cells, bins: usize) {
        let cell = |bin: u8| cells[usize::from(bin)];
        let present: Vec<u8> = (0..bins as u8).chain([GAP]).filter(|&bin| cell(bin).rows() > 0).collect();
        if bins <= FEW_CATEGORIES {
            for &bin in &present {
                if self.improves(cell(bin), self.limits.l2) {
                    self.keep_group(column, &[bin], &present, cell(bin), self.limits.l2);
                }
            }
            return;
        }
        let smoothing = CATEGORY_SMOOTHING as f64 * self.limits.mean_weight;
        let mut means: Vec<(f64, u8)> = present
            .iter()
            .filter(|&&bin| cell(bin).rows() >= CATEGORY_SMOOTHING)
            .map(|&bin| (cell(bin).gradient() / (cell(bin).hessian() + smoothing), bin))
            .collect();
        means.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut sorted: Vec<u8> = means.iter().map(|&(_, bin)| bin).collect();
        self.leading_groups(column, cells, &sorted, &present);
        sorted.reverse();
        self.leading_groups(column, cells, &sorted, &present);
    }

    /// Tries the first few of the `sorted` categories against all others.
    fn leading_groups(&mut self, column: usize, cells: &Cells, sorted: &[u8], present: &[u8]) {
        let l2 = self.limits.l2 + CATEGORY_L2 * self.limits.mean_weight;
        let mut group = Sums::default();
        let mut tried_rows = 0;
        for (at, &bin) in sorted.iter().enumerate().take(MOST_PICKED.min(sorted.len().div_ceil(2))) {
            group = group + cells[usize::from(bin)];
            if (self.total - group).rows() < LEAST_GROUP_ROWS {
                break;
            }
            if group.rows() >= tried_rows + LEAST_GROUP_ROWS {
                tried_rows = group.rows();
                if self.improves(group, l2) {
                    self.keep_group(column, &sorted[..=at], present, group, l2);
                }
            }
        }
    }

    /// Keeps a split of `group` from the rest, turned so that the gaps go right.
    fn keep_group(&mut self, column: usize, group: &[u8], present: &[u8], sums: Sums, l2: f64) {
        if group.contains(&GAP) {
            let rest = present.iter().copied().filter(|bin| !group.contains(bin)).collect();
            self.keep(column, Rule::Among(rest), self.total - sums, l2);
        } else {
            self.keep(column, Rule::Among(group.to_vec()), sums, l2);
        }
    }
}
