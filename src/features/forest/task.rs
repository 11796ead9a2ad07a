//! What a forest is to learn, and how large it may grow.

/// The loss that boosting lowers.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Objective {
    Squared,
    /// Labels are 0 or 1, and scores are log odds.
    Logistic,
    /// The pinball loss at this level, between 0 and 1.
    Quantile(f32),
}

/// The rows to learn from. Labels and weights have an entry for each binned row.
#[derive(Clone, Copy, Debug)]
pub struct Task<'a> {
    pub objective: Objective,
    pub labels: &'a [f32],
    /// A row of weight 0 is left out, as is one whose label or weight is not finite.
    pub weights: &'a [f32],
    /// The binned columns that the forest may use.
    pub columns: &'a [usize],
}

/// The size of a forest. The defaults are LightGBM's.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Settings {
    /// The most trees. There are fewer when nothing is left to split.
    pub trees: usize,
    /// The most leaves of a tree.
    pub leaves: usize,
    /// The share of its best step that each tree takes.
    pub rate: f32,
    pub least_leaf_rows: usize,
    /// The penalty on leaf values, in units of a mean row's weight.
    pub l2: f32,
    /// The share of the rows drawn for each tree.
    pub row_share: f32,
    /// The share of the columns drawn for each tree.
    pub column_share: f32,
    pub seed: u64,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            trees: 100,
            leaves: 31,
            rate: 0.1,
            least_leaf_rows: 20,
            l2: 0.0,
            row_share: 1.0,
            column_share: 1.0,
            seed: 0,
        }
    }
}
