//! The user's choice of `l2`, and what it means for a new column.

/// The strength of the L2 penalty, which keeps weights small so that the model does not fit noise.
/// It never applies to the intercept.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Penalty {
    /// Adds this number times the sum of the squared weights to the mean loss. 0 means no penalty.
    Fixed(f64),
    /// Chosen from the data. It allows for each feature's scale, so features need not be standardised,
    /// and it weakens as rows are added.
    Auto,
}

/// The penalty on a column that no row has had yet.
#[derive(Clone, Copy, Debug, Default)]
pub struct NewColumn {
    pub fixed: f64,
    /// For each unit of its first value's square.
    pub relative: f64,
}
