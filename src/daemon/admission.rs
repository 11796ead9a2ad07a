//! The last word on a row that is about to be stored.

use crate::learner::{Gate, Memory};
use crate::rows::{Batch, Fault};
use crate::store::Offer;

/// Respells the labels of `batch`, and returns the check that each of its rows must pass.
pub fn admission<'a>(
    batch: &mut Batch,
    gate: &'a mut Gate,
    memory: &'a mut Memory,
) -> impl FnMut(Offer<'_>) -> Result<(), Fault> + use<'a> {
    memory.heed_gauge();
    gate.respell(batch);
    let mut gate = gate.for_batch();
    move |offer| match offer {
        // The row itself lies in the store's file, and takes none of the learner's memory.
        Offer::New(row, vocabulary) => gate.admit(*row, |heads| memory.add_row(heads, vocabulary, 0)),
        Offer::Repeated(row) => gate.check(*row),
    }
}
