//! A set of duals, as far as the lower bound needs to know them.

use super::vector::update;

#[derive(Clone, Debug, Default, serde::Serialize, serde::Deserialize)]
pub struct DualPoint {
    pub image: Vec<f64>,
    /// The duals' own part of the lower bound.
    pub value: f64,
}

impl DualPoint {
    /// Moves this share of the way to `other`.
    pub(super) fn mix(&mut self, other: &Self, share: f64) {
        self.value += share * (other.value - self.value);
        update(&mut self.image, |j, own| own + share * (other.image[j] - own));
    }

    pub(super) fn scale(&mut self, factor: f64) {
        self.value *= factor;
        update(&mut self.image, |_, own| own * factor);
    }
}
