//! Runs a source, and carries its rows to the committer.

use std::collections::VecDeque;
use std::panic::resume_unwind;
use std::sync::{Arc, mpsc};
use std::time::Duration;

use tokio::runtime::Handle;
use tokio_util::sync::CancellationToken;

use super::drafter::Part;
use super::inlet::Inlet;
use super::store_view::StoreView;
use super::submission::{Submitter, Ticket};
use crate::learner::LabelValidator;
use crate::rows::{Batch, now};
use crate::source::{Batches, Counts, Sink, SinkError, Source, Stream, Whole};
use crate::store::{Census, Origin, Selection, SourceId, SourceKind, Terms};

/// Batches that are on their way to the disk at once. More would share each fsync better, and hold more memory.
const IN_FLIGHT: usize = 8;
/// Batches that may wait to be drafted. More would keep decoding busy through a longer fsync, and hold more memory.
const DRAFT_QUEUE: usize = 4;
/// More than the buffers of the batches on their way to a draft. The allocator then keeps up to twice this when idle.
const KEPT_HEAP_BYTES: usize = 8 << 20;
/// The longest that an idle source takes to notice a shutdown.
const STOP_CHECK: Duration = Duration::from_millis(100);

#[derive(Clone)]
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

    /// The batches are stored only if the stream has got as far as `after`.
    fn submit(&self, stream: &Stream, after: u64, batches: Vec<Batch>) -> Result<Ticket, SinkError> {
        if self.stopping.is_cancelled() {
            return Err(SinkError::Stopping);
        }
        let origin = Origin { source: stream.id, after, terms: Terms::FILE, file: stream.file };
        Ok(self.runtime.block_on(self.submitter.submit(self.inlet, &stream.name, batches, Some(origin))))
    }

    fn outcomes(&self, tickets: impl IntoIterator<Item = Ticket>) -> Result<Counts, SinkError> {
        let mut counts = Counts::default();
        for ticket in tickets {
            let receipt = self.runtime.block_on(ticket.outcome())?;
            counts += Counts { stored: receipt.stored, rejected: receipt.rejections.len() };
        }
        Ok(counts)
    }

    /// Reads the batches to their end while another thread drafts them. No parts come back if that cannot be done.
    fn draft(&self, stream: &Stream, batches: Batches<'_>) -> Result<Vec<Part>, SinkError> {
        let drafter = self.runtime.block_on(self.submitter.draft(stream.id, stream.file));
        let vocabulary_size = self.store.figures().vocabulary_size;
        keep_freed_memory();
        let (queue, queued) = mpsc::sync_channel(DRAFT_QUEUE);
        std::thread::scope(|scope| {
            let write = move || drafter.map_or(Ok(Vec::new()), |drafter| drafter.write(queued));
            let writer = std::thread::Builder::new().name("drafter".into()).spawn_scoped(scope, write);
            let mut queue = Some(queue);
            for batch in batches {
                let batch = batch?;
                if self.stopping.is_cancelled() {
                    return Err(SinkError::Stopping);
                }
                // Once other rows have brought new names, the draft's columns are of no use.
                if self.store.figures().vocabulary_size != vocabulary_size {
                    queue = None;
                }
                queue = queue.filter(|queue| queue.send(batch).is_ok());
            }
            let is_whole = queue.take().is_some();
            let parts = writer.and_then(|writer| writer.join().unwrap_or_else(|panic| resume_unwind(panic)));
            let parts = parts
                .inspect_err(|cause| tracing::debug!("{:?} cannot be written as it is read: {cause}", stream.name));
            Ok(parts.ok().filter(|_| is_whole).unwrap_or_default())
        })
    }
}

/// glibc hands free memory back to the kernel once there is twice the largest block that it has ever freed. Without
/// this, each batch's buffers would be faulted in anew, which takes a fifth of the time.
fn keep_freed_memory() {
    std::hint::black_box(Vec::<u8>::with_capacity(KEPT_HEAP_BYTES));
}

impl Sink for Feeder {
    fn position(&self, stream: SourceId) -> Result<u64, SinkError> {
        Ok(self.runtime.block_on(self.submitter.position(self.inlet, stream))?)
    }

    fn store(&self, stream: &Stream, batches: Batches<'_>) -> Result<Counts, SinkError> {
        let mut tickets = VecDeque::new();
        let mut counts = Counts::default();
        let mut after = 0;
        for batch in batches {
            let batch = batch?;
            let end = batch.end;
            tickets.push_back(self.submit(stream, after, vec![batch])?);
            after = end;
            counts += self.outcomes(tickets.drain(..tickets.len().saturating_sub(IN_FLIGHT)))?;
        }
        counts += self.outcomes(tickets)?;
        Ok(counts)
    }

    fn store_each(&self, streams: Vec<(Stream, Vec<Batch>)>) -> Result<Counts, SinkError> {
        let tickets = streams.into_iter().map(|(stream, batches)| self.submit(&stream, 0, batches));
        self.outcomes(tickets.collect::<Result<Vec<_>, _>>()?)
    }

    fn store_whole(&self, stream: &Stream, batches: Batches<'_>) -> Result<Whole, SinkError> {
        let parts = self.draft(stream, batches)?;
        if parts.is_empty() {
            return Ok(Whole::Sound { stored: 0 });
        }
        let mut counts = Counts::default();
        for part in parts {
            let Some(outcome) = self.runtime.block_on(self.submitter.adopt(self.inlet, &stream.name, part)) else {
                return Ok(Whole::Sound { stored: counts.stored });
            };
            let receipt = outcome?;
            counts.stored += receipt.stored;
            counts.rejected += receipt.rejections.len();
        }
        Ok(Whole::Stored(counts))
    }

    fn advance(&self, stream: SourceId, position: u64) -> Result<(), SinkError> {
        let submitted =
            self.submitter.submit(self.inlet, "", vec![Batch::empty(position)], Some(Origin::new(stream, 0)));
        self.outcomes([self.runtime.block_on(submitted)]).map(|_| ())
    }

    fn load_state(&self, source: SourceId) -> Result<Option<Vec<u8>>, SinkError> {
        Ok(self.runtime.block_on(self.submitter.load_state(source))?)
    }

    fn save_states(&self, states: Vec<(SourceId, Vec<u8>)>) -> Result<(), SinkError> {
        Ok(self.runtime.block_on(self.submitter.save_states(states))?)
    }

    fn forget(&self, selection: Selection) -> Result<(u64, Census), SinkError> {
        let forgotten = self.runtime.block_on(self.submitter.forget(selection, false))?;
        Ok((forgotten.labelled + forgotten.held, forgotten.unmatched))
    }

    fn check_writable(&self) -> Result<(), SinkError> {
        if self.stopping.is_cancelled() {
            return Err(SinkError::Stopping);
        }
        if self.store.figures().error.is_some() {
            // Only a write can tell whether the store has recovered.
            self.advance(SourceId::named(SourceKind::File, now().to_le_bytes()), 1)?;
        }
        Ok(())
    }

    fn validator(&self) -> LabelValidator {
        self.store.validator()
    }
}
