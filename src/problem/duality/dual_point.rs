//! A set of duals, as far as the lower bound needs to know them.

use crate::problem::arithmetic::vector::update;

/// The rounding of a scaling or a mixture, as a share of the sizes that go into it.
const MIX_ERROR: f64 = 2.0 * f64::EPSILON;

/// A computed number, and how far it can be from the true one.
#[derive(Clone, Copy, Debug, Default, serde::Serialize, serde::Deserialize)]
pub struct Rounded {
    pub value: f64,
    pub error: f64,
}

impl Rounded {
    pub fn exact(value: f64) -> Self {
        Self { value, error: 0.0 }
    }

    /// The greatest absolute value that the true number can have.
    #[inline(always)]
    pub(crate) fn size(self) -> f64 {
        self.value.abs() + self.error
    }

    #[inline(always)]
    pub fn plus(self, other: Self) -> Self {
        let value = self.value + other.value;
        Self { value, error: self.error + other.error + f64::EPSILON * value.abs() }
    }

    /// `factor` must not be negative.
    #[inline(always)]
    pub fn times(self, factor: f64) -> Self {
        Self { value: factor * self.value, error: factor * (self.error + MIX_ERROR * self.size()) }
    }

    /// This share of the way to `other`. Each end is scaled apart, so a huge one leaves no trace at the other.
    #[inline(always)]
    pub(crate) fn toward(self, other: Self, share: f64) -> Self {
        let [own, other] = [self.times(1.0 - share), other.times(share)];
        Self { value: own.value + other.value, error: own.error + other.error }
    }
}

#[derive(Clone, Debug, Default, serde::Serialize, serde::Deserialize)]
pub struct DualPoint {
    pub image: Vec<Rounded>,
    /// The duals' own part of the lower bound.
    pub value: Rounded,
}

impl DualPoint {
    /// Moves this share of the way to `other`.
    pub(crate) fn mix(&mut self, other: &Self, share: f64) {
        self.value = self.value.toward(other.value, share);
        update(&mut self.image, |j, own| own.toward(other.image[j], share));
    }

    pub(crate) fn scale(&mut self, factor: f64) {
        self.value = self.value.times(factor);
        update(&mut self.image, |_, own| own.times(factor));
    }

    /// Makes the intercept's entry of the image exactly 0, by mixing in duals that pull it down or up.
    pub(crate) fn balance(&mut self, anchors: &[Self; 2]) {
        let pull = self.image[0].value;
        if pull != 0.0 {
            let anchor = &anchors[usize::from(pull < 0.0)];
            self.mix(anchor, pull / (pull - anchor.image[0].value));
        }
        // Rounding leaves a pull of unknown sign. A little more of one anchor would cancel it, so the
        // errors are widened to cover that mixture, whichever it is.
        let left = self.image[0].size();
        if left == 0.0 {
            return;
        }
        let [down, up] = anchors;
        let share = |anchor: Rounded| left / (left + (anchor.value.abs() - anchor.error).max(0.0));
        let [down_share, up_share] = [share(down.image[0]), share(up.image[0])];
        let widened = |own: Rounded, down: Rounded, up: Rounded| {
            let moved = down_share * (own.size() + down.size()) + up_share * (own.size() + up.size());
            Rounded { error: own.error + moved, ..own }
        };
        self.value = widened(self.value, down.value, up.value);
        update(&mut self.image, |j, own| widened(own, down.image[j], up.image[j]));
        self.image[0] = Rounded::default();
    }
}
