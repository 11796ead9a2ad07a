//! What the solver asks of a sweep: coordinate ascent on the duals of a proximal step.

/// How the proximal point moves when the dual image changes by `dr`: each weight by
/// `steps_j (dr_j - t mean_j)`, where `t` is `dr_0` with an intercept, and without one is
/// `sum_j steps_j mean_j dr_j / stiffness`.
#[derive(Clone, Copy, Debug)]
pub struct Response<'a> {
    pub steps: &'a [f64],
    /// As in [`crate::problem::scaling::metric::Metric::mean`].
    pub mean: &'a [f64],
    /// `zeta + sum_j steps_j mean_j^2`.
    pub stiffness: f64,
    /// The factor on all of it: one over the total weight.
    pub gain: f64,
}

/// Which rows a sweep visits, beside those that are new to the sample.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub enum Visit {
    /// All near rows, once, and then again and again for up to this many passes' worth of products.
    Near { passes: usize },
    /// All rows, this many times over, because their kept residuals are too old to choose by.
    All { passes: usize },
    /// This many rows drawn at random. The cost does not depend on the sample's size.
    Drawn { rows: usize },
}

#[derive(Clone, Copy, Debug)]
pub struct Sweep<'a> {
    /// The proximal point under the duals as they are.
    pub point: &'a [f64],
    pub response: Response<'a>,
    pub visit: Visit,
    /// As in [`crate::problem::scaling::metric::Metric::score_unit`].
    pub score_unit: f64,
}

impl Sweep<'_> {
    /// The sweep for each of `shards` that work apart and whose changes are then added up. Each counts
    /// its own moves that many times over, which makes the sum safe whatever the others do.
    pub fn shared_among(self, shards: usize) -> Self {
        Self { response: Response { gain: self.response.gain * shards as f64, ..self.response }, ..self }
    }
}
