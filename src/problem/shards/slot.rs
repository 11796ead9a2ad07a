//! What the solver keeps for one row: 32 bytes.

use crate::rows::RowRef;

#[derive(Clone, Copy, Debug)]
pub struct Slot {
    pub row: RowRef,
    /// The residual at the current point. NaN until it is first computed.
    pub residual: f64,
    /// The residual last seen: at the point aimed at, or in a sweep.
    pub latest: f64,
    pub dual: f32,
    /// Negated while the row waits, and NaN once it has left. This keeps two slots to a cache line.
    signed_weight: f32,
}

impl Slot {
    pub fn waiting(row: RowRef, weight: f32) -> Self {
        Self { row, residual: f64::NAN, latest: 0.0, dual: 0.0, signed_weight: -weight.abs() }
    }

    #[inline(always)]
    pub fn is_working(&self) -> bool {
        self.signed_weight.is_sign_positive()
    }

    pub fn is_waiting(&self) -> bool {
        !self.is_working() & !self.has_left()
    }

    pub fn has_left(&self) -> bool {
        self.signed_weight.is_nan()
    }

    #[inline(always)]
    pub fn weight(&self) -> f64 {
        self.signed_weight.abs().into()
    }

    pub fn set_weight(&mut self, weight: f32) {
        self.signed_weight = weight.copysign(self.signed_weight);
    }

    /// Makes a waiting row work if it `joins`, by clearing the sign bit with no branch.
    #[inline(always)]
    pub fn admit_if(&mut self, joins: bool) {
        self.signed_weight = f32::from_bits(self.signed_weight.to_bits() & !(u32::from(joins) << 31));
    }

    pub fn leave(&mut self) {
        self.signed_weight = f32::NAN.copysign(-1.0);
    }
}
