//! What one linear function is asked to say about each label.

use super::loss::Loss;
use crate::rows::{LabelCode, Row};

#[derive(Clone, Debug, PartialEq)]
pub struct Target {
    pub loss: Loss,
    /// The labels whose score should be above 0. Unused in regression.
    pub positive: Vec<LabelCode>,
    /// Factors on the weights of these labels' rows.
    pub class_weights: Vec<(LabelCode, f64)>,
    /// Whether each score is divided by the root of its row's number of features, so that a long
    /// document counts no more than a short one. That never changes a score's sign.
    pub evens_lengths: bool,
}

impl Target {
    /// The sign and the offset in the residual `offset - sign * score`.
    #[inline(always)]
    pub fn sign_and_offset(&self, row: Row<'_>) -> (f64, f64) {
        let label = row.label();
        if self.loss.is_regression() {
            return (1.0, label.number().unwrap_or(0.0));
        }
        let positive = match self.positive[..] {
            [only] => only == label,
            _ => self.positive.iter().fold(false, |found, &code| found | (code == label)),
        };
        let size = if self.evens_lengths { (row.feature_count().max(1) as f64).sqrt().recip() } else { 1.0 };
        ((2.0 * f64::from(positive) - 1.0) * size, self.loss.margin())
    }

    /// The offset alone. Classes all have the same, so their rows need not be fetched from memory.
    #[inline(always)]
    pub fn offset<'a>(&self, row: impl FnOnce() -> Row<'a>) -> f64 {
        if self.loss.is_regression() { self.sign_and_offset(row()).1 } else { self.loss.margin() }
    }

    #[inline]
    pub fn weight(&self, row: Row<'_>) -> f32 {
        let factor =
            self.class_weights.iter().find(|(code, _)| *code == row.label()).map_or(1.0, |(_, factor)| *factor);
        ((f64::from(row.weight()) * factor) as f32).min(f32::MAX)
    }
}
