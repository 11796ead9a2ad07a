//! One tree, grown by always splitting the leaf that gains most.

use std::ops::Range;

use super::bins::Binned;
use super::histogram::{Histogram, Sums};
use super::split::{Limits, Rule, Split, best_split};
use super::tree::{Node, Test};

pub(super) struct Leaf {
    /// Its place among the tree's nodes.
    pub node: usize,
    /// Its part of [`Grower::drawn`].
    pub drawn: Range<usize>,
    /// Its part of [`Grower::undrawn`].
    pub undrawn: Range<usize>,
    pub total: Sums,
    pub l2: f64,
    /// Its best split, and the histogram that the larger child would inherit.
    plan: Option<(Split, Histogram)>,
}

/// A tree whose leaves have no values yet.
pub(super) struct Shape {
    pub nodes: Vec<Node>,
    pub leaves: Vec<Leaf>,
    /// The column and the gain of each split.
    pub gains: Vec<(usize, f64)>,
}

/// What a tree is grown from. The memory is kept from one tree to the next.
pub(super) struct Grower<'a> {
    binned: &'a Binned,
    pub columns: Vec<usize>,
    /// The rows that shape the tree. Growing groups them by leaf.
    pub drawn: Vec<u32>,
    /// The rows that only follow the splits, to learn their leaves.
    pub undrawn: Vec<u32>,
    /// An entry for every binned row. Only those of the drawn rows are read.
    pub sums: Vec<Sums>,
    spare_rows: Vec<u32>,
    spare_histograms: Vec<Histogram>,
}

impl<'a> Grower<'a> {
    pub fn new(binned: &'a Binned) -> Self {
        Self {
            binned,
            columns: Vec::new(),
            drawn: Vec::new(),
            undrawn: Vec::new(),
            sums: vec![Sums::default(); binned.rows],
            spare_rows: vec![0; binned.rows],
            spare_histograms: Vec::new(),
        }
    }

    pub fn grow(&mut self, most_leaves: usize, limits: Limits) -> Shape {
        let total = self.drawn.iter().fold(Sums::default(), |total, &row| total + self.sums[row as usize]);
        let drawn = 0..self.drawn.len();
        let mut root = Leaf { node: 0, drawn, undrawn: 0..self.undrawn.len(), total, l2: limits.l2, plan: None };
        let histogram = self.histogram(&root);
        self.plan(&mut root, histogram, limits);
        let mut shape = Shape { nodes: vec![Node::Leaf(0.0)], leaves: vec![root], gains: Vec::new() };
        while shape.leaves.len() < most_leaves {
            let Some((parent, split, histogram)) = take_best(&mut shape.leaves) else { break };
            let left = shape.nodes.len();
            shape.nodes[parent.node] = self.branch(&split, left);
            shape.nodes.extend([Node::Leaf(0.0), Node::Leaf(0.0)]);
            shape.gains.push((split.column, split.gain));
            let mut children = self.divide(&parent, &split, left);
            if shape.leaves.len() + children.len() < most_leaves {
                self.plan_children(&mut children, histogram, limits);
            } else {
                self.spare_histograms.push(histogram);
            }
            shape.leaves.extend(children);
        }
        let unused = shape.leaves.iter_mut().filter_map(|leaf| leaf.plan.take());
        self.spare_histograms.extend(unused.map(|(_, histogram)| histogram));
        shape
    }

    fn histogram(&mut self, leaf: &Leaf) -> Histogram {
        let mut histogram = self.spare_histograms.pop().unwrap_or_default();
        histogram.fill(self.binned, &self.columns, &self.drawn[leaf.drawn.clone()], &self.sums);
        histogram
    }

    fn plan(&mut self, leaf: &mut Leaf, histogram: Histogram, limits: Limits) {
        if leaf.drawn.len() / 2 >= limits.least_rows
            && let Some(split) = best_split(self.binned, &self.columns, &histogram, leaf.total, limits)
        {
            leaf.plan = Some((split, histogram));
        } else {
            self.spare_histograms.push(histogram);
        }
    }

    /// Only the smaller child's rows are read. The larger child has what is left of the parent's histogram.
    fn plan_children(&mut self, children: &mut [Leaf; 2], mut histogram: Histogram, limits: Limits) {
        children.sort_by_key(|child| child.drawn.len());
        let [smaller, larger] = children;
        if larger.drawn.len() / 2 < limits.least_rows {
            self.spare_histograms.push(histogram);
            return;
        }
        let part = self.histogram(smaller);
        histogram.subtract(&part, self.binned, &self.columns);
        self.plan(smaller, part, limits);
        self.plan(larger, histogram, limits);
    }

    /// The split in terms of raw values.
    fn branch(&self, split: &Split, left: usize) -> Node {
        let edges = &self.binned.columns[split.column].edges;
        let (test, gaps_left) = match split.rule {
            Rule::UpTo { bin, gaps_left } => (Test::AtMost(edges[bin]), gaps_left),
            Rule::Among(ref bins) => {
                let mut codes: Vec<u32> = bins.iter().map(|&bin| edges[usize::from(bin)] as u32).collect();
                codes.sort_unstable();
                (Test::OneOf(codes), false)
            }
        };
        Node::Branch { column: split.column, test, gaps_left, left, right: left + 1 }
    }

    /// Shares the parent's rows between two new leaves, the first of which is `node`.
    fn divide(&mut self, parent: &Leaf, split: &Split, node: usize) -> [Leaf; 2] {
        let bins = &self.binned.columns[split.column].bins;
        let sides = split.rule.sides();
        let goes_left = |row: u32| sides[usize::from(bins[row as usize])];
        let drawn = partition(&mut self.drawn, &parent.drawn, &mut self.spare_rows, goes_left);
        let undrawn = partition(&mut self.undrawn, &parent.undrawn, &mut self.spare_rows, goes_left);
        let totals = [split.left, parent.total - split.left];
        [0, 1].map(|side| Leaf {
            node: node + side,
            drawn: drawn[side].clone(),
            undrawn: undrawn[side].clone(),
            total: totals[side],
            l2: split.l2,
            plan: None,
        })
    }
}

/// Removes the leaf whose split gains most.
fn take_best(leaves: &mut Vec<Leaf>) -> Option<(Leaf, Split, Histogram)> {
    let gains = leaves.iter().enumerate().filter_map(|(at, leaf)| Some((at, leaf.plan.as_ref()?.0.gain)));
    let (best, _) = gains.max_by(|a, b| a.1.total_cmp(&b.1))?;
    let mut leaf = leaves.swap_remove(best);
    let (split, histogram) = leaf.plan.take()?;
    Some((leaf, split, histogram))
}

/// Groups a part of `rows` into left and right. Each keeps its order, so memory is still read forwards.
fn partition(
    rows: &mut [u32],
    part: &Range<usize>,
    spare: &mut [u32],
    goes_left: impl Fn(u32) -> bool,
) -> [Range<usize>; 2] {
    let rows = &mut rows[part.clone()];
    let mut lefts = 0;
    for at in 0..rows.len() {
        // Writing to both sides is cheaper than a branch that cannot be guessed.
        let row = rows[at];
        rows[lefts] = row;
        spare[at - lefts] = row;
        lefts += usize::from(goes_left(row));
    }
    let rights = rows.len() - lefts;
    rows[lefts..].copy_from_slice(&spare[..rights]);
    [part.start..part.start + lefts, part.start + lefts..part.end]
}
