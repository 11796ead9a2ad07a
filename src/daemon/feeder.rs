//! Runs a source, and carries its rows to the committer.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use tokio::runtime::Handle;
use tokio_util::sync::CancellationToken;

use super::inlet::Inlet;
use super::store_state::StoreView;
use super::submission::{Submitter, Ticket};
use crate::learner::Gate;
use crate::rows::{Batch, now};
use crate::source::{Batches, Counts, Sink, SinkError, Source};
use crate::store::{Origin, SourceId, SourceKind, Terms};

/// Batches that are on their way to the disk at once. More would share each fsync better, and hold more memory.
const IN_FLIGHT: usize = 8;
/// The longest that an idle source takes to notice a shutdown.
const STOP_CHECK: Duration = Duration::from_millis(100);

pub struct Feeder {
    pub inlet: Inlet,
    pub submitter: Submitter,
    pub store: Arc<StoreView>,
    pub runtime: Handle,
    pub stopping: CancellationToken,
}

impl Feeder {
    pub fn run(&self, source: &mut dyn Source) {
        while !self.stopping.is_cancelled() {
            if source.wait(STOP_CHECK) {
                source.fetch(self);
            }
        }
    }

    fn add_outcome(&self, ticket: Ticket, counts: &mut Counts) -> Result<(), SinkError> {
        let receipt = self.runtime.block_on(ticket.outcome())?;
        counts.stored += receipt.stored;
        counts.rejected += receipt.rejections.len();
        Ok(())
    }
}

impl Sink for Feeder {
    fn position(&self, stream: SourceId) -> Result<u64, SinkError> {
        Ok(self.runtime.block_on(self.submitter.position(self.inlet, stream))?)
    }

    fn store(&self, stream: SourceId, name: &str, mut after: u64, batches: Batches<'_>) -> Result<Counts, SinkError> {
        let mut tickets = VecDeque::new();
        let mut counts = Counts::default();
        for batch in batches {
            let batch = batch?;
            if self.stopping.is_cancelled() {
                return Err(SinkError::Stopping);
            }
            let origin = Origin { source: stream, after, terms: Terms::FILE };
            after = batch.end;
            tickets.push_back(self.runtime.block_on(self.submitter.submit(
                self.inlet,
                name,
                vec![batch],
                Some(origin),
            )));
            for ticket in tickets.drain(..tickets.len().saturating_sub(IN_FLIGHT)) {
                self.add_outcome(ticket, &mut counts)?;
            }
        }
        for ticket in tickets {
            self.add_outcome(ticket, &mut counts)?;
        }
        Ok(counts)
    }

    fn finish(&self, stream: SourceId, position: u64) -> Result<(), SinkError> {
        let submitted =
            self.submitter.submit(self.inlet, "", vec![Batch::empty(position)], Some(Origin::new(stream, 0)));
        self.add_outcome(self.runtime.block_on(submitted), &mut Counts::default())
    }

    fn check_writable(&self) -> Result<(), SinkError> {
        if self.store.state().error.is_some() {
            // Only a write can tell whether the store has recovered.
            self.finish(SourceId::named(SourceKind::File, now().to_le_bytes()), 1)?;
        }
        Ok(())
    }

    fn gate(&self) -> Gate {
        self.store.gate()
    }
}
