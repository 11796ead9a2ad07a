//! The user's choice of `l2`.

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
