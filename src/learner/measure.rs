//! A learner's part in the limit on its memory: it measures what the rows have turned out to need.

use std::sync::Arc;

use super::engine::Learner;
use super::memory::Gauge;
use crate::error::Error;

impl Learner {
    /// For a daemon, whose rows are let in by another thread.
    pub(crate) fn show_memory_on(&mut self, gauge: Arc<Gauge>) {
        self.intake.memory.gauge = gauge;
    }

    /// Call it whenever the optimiser has taken rows.
    pub(super) fn measure_memory(&self) {
        self.intake.memory.gauge.show(&self.optimiser().data.rows, self.made_rows.as_ref());
    }

    /// Fails if the rows that were appended need more than the limit after all.
    pub(super) fn check_memory(&self) -> Result<(), Error> {
        self.intake.memory.excess().map_or(Ok(()), |excess| Err(Error::Unlearnable(excess)))
    }
}
