//! A grown forest, and the walk of a row through it.

use serde::{Deserialize, Serialize};

use super::bins::code;

/// Marks a link as the index of a leaf, not of a fork.
const LEAF: u32 = 1 << 31;
/// A fork's `kind`: one of the two tests of a number, or `FIRST_SET` plus the index of a set of categories.
const GAPS_RIGHT: u32 = 0;
const GAPS_LEFT: u32 = 1;
const FIRST_SET: u32 = 2;
/// The trees walked side by side, so that no step waits for the last or depends on a guessed branch.
const LANES: usize = 128;

/// The values that go left.
#[derive(Clone, Debug, PartialEq)]
pub enum Test {
    /// `value <= threshold`.
    AtMost(f32),
    /// These category codes, in rising order. Every other value goes right, and so do gaps.
    OneOf(Vec<u32>),
}

/// A node of a tree. Its children are later entries of the tree's list, and the root is the first.
#[derive(Clone, Debug, PartialEq)]
pub enum Node {
    Leaf(f32),
    Branch { column: usize, test: Test, gaps_left: bool, left: usize, right: usize },
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Fork {
    column: u32,
    threshold: f32,
    kind: u32,
    /// Links to the left and the right: a leaf, or a later fork.
    children: [u32; 2],
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
struct CodeSet {
    /// A bit for each of the low codes, which are the usual ones.
    low: [u32; 8],
    /// The others, in rising order.
    high: Vec<u32>,
}

impl CodeSet {
    fn new(codes: &[u32]) -> Self {
        let mut set = Self::default();
        for &code in codes {
            match set.low.get_mut((code / u32::BITS) as usize) {
                Some(word) => *word |= 1 << (code % u32::BITS),
                None => set.high.push(code),
            }
        }
        set
    }

    fn contains(&self, code: u32) -> bool {
        match self.low.get((code / u32::BITS) as usize) {
            Some(word) => (word >> (code % u32::BITS)) & 1 == 1,
            None => self.high.binary_search(&code).is_ok(),
        }
    }

    fn codes(&self) -> Vec<u32> {
        let low = (0..self.low.len() as u32 * u32::BITS).filter(|&code| self.contains(code));
        low.chain(self.high.iter().copied()).collect()
    }
}

/// The nearest finite `f32`, and 0 for NaN.
pub(super) fn narrow(value: f64) -> f32 {
    if value.is_nan() { 0.0 } else { (value as f32).clamp(f32::MIN, f32::MAX) }
}

/// Boosted trees. A row's score is a constant plus one leaf of each tree.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Forest {
    constant: f32,
    /// Each tree's first fork.
    roots: Vec<u32>,
    forks: Vec<Fork>,
    leaves: Vec<f32>,
    sets: Vec<CodeSet>,
    gains: Vec<f32>,
}

impl Forest {
    /// Each tree must have a branch. `gains` has an entry for each column, in any unit.
    pub(super) fn new(constant: f32, trees: &[Vec<Node>], gains: &[f64]) -> Self {
        let total: f64 = gains.iter().sum();
        let gains = gains.iter().map(|gain| narrow(gain / total)).collect();
        let mut forest = Self { constant, roots: vec![], forks: vec![], leaves: vec![], sets: vec![], gains };
        for tree in trees {
            forest.push(tree);
        }
        forest
    }

    fn push(&mut self, tree: &[Node]) {
        let mut next_fork = self.forks.len() as u32;
        self.roots.push(next_fork);
        let mut links = Vec::with_capacity(tree.len());
        for node in tree {
            if let Node::Leaf(value) = *node {
                links.push(LEAF | self.leaves.len() as u32);
                self.leaves.push(value);
            } else {
                links.push(next_fork);
                next_fork += 1;
            }
        }
        for node in tree {
            let Node::Branch { column, ref test, gaps_left, left, right } = *node else { continue };
            let (threshold, kind) = match test {
                Test::AtMost(threshold) => (*threshold, if gaps_left { GAPS_LEFT } else { GAPS_RIGHT }),
                Test::OneOf(codes) => {
                    self.sets.push(CodeSet::new(codes));
                    (0.0, FIRST_SET + self.sets.len() as u32 - 1)
                }
            };
            self.forks.push(Fork { column: column as u32, threshold, kind, children: [links[left], links[right]] });
        }
    }

    /// The score of a row. A row shorter than the columns has gaps there.
    pub fn score(&self, row: &[f32]) -> f32 {
        let mut sum = 0.0;
        for roots in self.roots.chunks(LANES) {
            let mut links = [0; LANES];
            let mut reached = [0; LANES];
            links[..roots.len()].copy_from_slice(roots);
            let mut walking = roots.len();
            let mut ended = 0;
            while walking > 0 {
                let lanes = std::mem::take(&mut walking);
                for link in &mut links[..lanes] {
                    *link = self.step(*link, row);
                }
                for lane in 0..lanes {
                    // The link is written to both lists, and only the right one grows.
                    let link = links[lane];
                    links[walking % LANES] = link;
                    reached[ended % LANES] = link;
                    walking += usize::from(link < LEAF);
                    ended += usize::from(link >= LEAF);
                }
            }
            sum += reached[..ended].iter().map(|&link| f64::from(self.leaves[(link - LEAF) as usize])).sum::<f64>();
        }
        narrow(f64::from(self.constant) + sum)
    }

    pub fn tree_count(&self) -> usize {
        self.roots.len()
    }

    /// The score of a row after each tree in turn.
    pub fn scores_by_tree(&self, row: &[f32]) -> impl Iterator<Item = f64> {
        self.roots.iter().scan(f64::from(self.constant), move |score, &root| {
            let mut link = root;
            while link < LEAF {
                link = self.step(link, row);
            }
            *score += f64::from(self.leaves[(link - LEAF) as usize]);
            Some(*score)
        })
    }

    #[inline]
    fn step(&self, link: u32, row: &[f32]) -> u32 {
        let fork = &self.forks[link as usize];
        let value = row.get(fork.column as usize).copied().unwrap_or(f32::NAN);
        let goes_left = if fork.kind < FIRST_SET {
            std::hint::select_unpredictable(value.is_finite(), value <= fork.threshold, fork.kind == GAPS_LEFT)
        } else {
            code(value).is_some_and(|code| self.sets[(fork.kind - FIRST_SET) as usize].contains(code))
        };
        fork.children[usize::from(!goes_left)]
    }

    /// Each binned column's share of what all splits gained. They sum to 1, or to 0 if there is no tree.
    pub fn gains(&self) -> &[f32] {
        &self.gains
    }

    /// The score before any tree.
    pub fn constant(&self) -> f32 {
        self.constant
    }

    /// The nodes of each tree, with the root first.
    pub fn trees(&self) -> impl ExactSizeIterator<Item = Vec<Node>> {
        self.roots.iter().map(|&root| self.nodes(root))
    }

    fn nodes(&self, root: u32) -> Vec<Node> {
        let mut links = vec![root];
        let mut nodes = Vec::new();
        while let Some(&link) = links.get(nodes.len()) {
            if link >= LEAF {
                nodes.push(Node::Leaf(self.leaves[(link - LEAF) as usize]));
                continue;
            }
            let fork = &self.forks[link as usize];
            let test = match fork.kind.checked_sub(FIRST_SET) {
                Some(set) => Test::OneOf(self.sets[set as usize].codes()),
                None => Test::AtMost(fork.threshold),
            };
            let column = fork.column as usize;
            let left = links.len();
            nodes.push(Node::Branch { column, test, gaps_left: fork.kind == GAPS_LEFT, left, right: left + 1 });
            links.extend(fork.children);
        }
        nodes
    }

    /// Whether a forest that was read back is safe to use: no method can panic or loop, and all numbers are finite.
    pub fn is_sound(&self) -> bool {
        let mut is_linked = vec![false; self.forks.len()];
        let mut claim = |link: u32| is_linked.get_mut(link as usize).is_some_and(|was| !std::mem::replace(was, true));
        let roots_are_sound = self.roots.iter().all(|&root| root < LEAF && claim(root));
        let forks_are_sound = self.forks.iter().enumerate().all(|(at, fork)| {
            let links_are_sound = fork.children.iter().all(|&link| match link.checked_sub(LEAF) {
                Some(leaf) => (leaf as usize) < self.leaves.len(),
                None => link as usize > at && claim(link),
            });
            links_are_sound
                && fork.threshold.is_finite()
                && (fork.column as usize) < self.gains.len()
                && (fork.kind as usize) < FIRST_SET as usize + self.sets.len()
        });
        roots_are_sound
            && forks_are_sound
            && self.sets.iter().all(|set| set.high.is_sorted())
            && self.leaves.iter().chain(&self.gains).chain([&self.constant]).all(|value| value.is_finite())
    }
}
