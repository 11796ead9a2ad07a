//! The store's one writer. Whatever arrives during an fsync shares the next one.

use std::time::{Duration, Instant};

use tokio::sync::{mpsc, oneshot};
use tokio_stream::wrappers::ReceiverStream;
use tokio_stream::{Stream, StreamExt};

use super::shared::{Shared, locked};
use super::trainer::Message;
use crate::learner::Gate;
use crate::rows::{Batch, Rejection, now};
use crate::store::{Origin, SourceId, Store, WriteError};

/// A commit takes no more once it is this large, which bounds the wait for an acknowledgement.
const GROUP_BYTES: usize = 4 << 20;
/// Submissions that may queue on each inlet. Beyond it a source waits, and so does its client.
const QUEUE: usize = 16;

/// The ways in. Each has its own queue, so that none can starve another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Inlet {
    Socket,
    Http,
    File,
}

impl Inlet {
    pub const ALL: [Self; 3] = [Self::Socket, Self::Http, Self::File];

    pub fn name(self) -> &'static str {
        ["socket", "http", "file"][self as usize]
    }
}

#[derive(Clone, Debug, Default)]
pub struct StoreState {
    pub rows: std::ops::Range<u64>,
    pub bytes: u64,
    pub segments: usize,
    /// Why the last write failed, until one works.
    pub error: Option<WriteError>,
}

/// What became of a submission. Its rows are on disk.
#[derive(Debug, Default)]
pub struct Receipt {
    pub stored: usize,
    pub duplicates: usize,
    /// The source's position before the submission.
    pub known_through: u64,
    /// In order: those that the batches came with, and those refused here.
    pub rejections: Vec<Rejection>,
}

pub type Outcome = Result<Receipt, WriteError>;

pub struct Submission {
    inlet: Inlet,
    from: String,
    batches: Vec<Batch>,
    origin: Option<Origin>,
    reply: oneshot::Sender<Outcome>,
}

/// The outcome of a submission, once its commit is over.
pub struct Ticket(oneshot::Receiver<Outcome>);

fn closed() -> Outcome {
    Err(WriteError::Failed("the daemon is stopping".into()))
}

impl Ticket {
    pub async fn outcome(self) -> Outcome {
        self.0.await.unwrap_or_else(|_| closed())
    }
}

pub struct Submitter([mpsc::Sender<Submission>; 3]);

impl Submitter {
    /// Queues batches to be stored together or not at all. `from` names the sender in the file of rejections.
    pub async fn submit(&self, inlet: Inlet, from: &str, batches: Vec<Batch>, origin: Option<Origin>) -> Ticket {
        let (reply, ticket) = oneshot::channel();
        // If the committer has gone, the reply is dropped and the ticket says so.
        let _ = self.0[inlet as usize].send(Submission { inlet, from: from.to_owned(), batches, origin, reply }).await;
        Ticket(ticket)
    }

    /// The last line or row number stored from `source`.
    pub async fn position(&self, inlet: Inlet, source: SourceId) -> Result<u64, WriteError> {
        let ticket = self.submit(inlet, "", vec![Batch::empty(0)], Some(Origin { source, after: 0 })).await;
        Ok(ticket.outcome().await?.known_through)
    }
}

pub fn channel() -> (Submitter, impl Stream<Item = Submission> + Unpin + Send) {
    let [(socket, from_socket), (http, from_http), (file, from_file)] = Inlet::ALL.map(|_| mpsc::channel(QUEUE));
    let merged =
        ReceiverStream::new(from_socket).merge(ReceiverStream::new(from_http).merge(ReceiverStream::new(from_file)));
    (Submitter([socket, http, file]), merged)
}

pub async fn run(
    shared: &Shared,
    mut store: Store,
    mut gate: Gate,
    mut submissions: impl Stream<Item = Submission> + Unpin,
) {
    locked(&shared.gate).clone_from(&gate);
    let mut retention = tokio::time::interval(Duration::from_secs(1));
    let retains = shared.config.store.retention != Default::default();
    loop {
        tokio::select! {
            biased;
            () = shared.closing_store.cancelled() => return,
            _ = retention.tick(), if retains => {}
            Some(first) = submissions.next() => commit_group(shared, &mut store, &mut gate, first, &mut submissions),
        }
        if retains {
            retain(shared, &mut store);
        }
    }
}

fn commit_group(
    shared: &Shared,
    store: &mut Store,
    gate: &mut Gate,
    first: Submission,
    more: &mut (impl Stream<Item = Submission> + Unpin),
) {
    let (started, gate_before) = (Instant::now(), gate.clone());
    let (mut group, mut next) = (Vec::new(), Some(first));
    while let Some(mut submission) = next.take() {
        let batches = std::mem::take(&mut submission.batches);
        let staged = stage(store, gate, batches, submission.origin);
        group.push((submission, staged));
        if store.staged_bytes() < GROUP_BYTES && group.len() < 1024 {
            let mut poll = std::task::Context::from_waker(std::task::Waker::noop());
            next = match std::pin::Pin::new(&mut *more).poll_next(&mut poll) {
                std::task::Poll::Ready(waiting) => waiting,
                std::task::Poll::Pending => None,
            };
        }
    }

    let writes = store.staged_bytes() > 0;
    let failure = store.commit().map(|commit| {
        // Before any acknowledgement, so that a checkpoint asked for afterwards has these rows.
        if !commit.runs.is_empty() {
            let _ = shared.to_trainer.send(Message::Rows(commit, Instant::now()));
        }
    });
    if writes {
        shared.metrics.commit_duration.observe(started.elapsed().as_secs_f64());
        publish_state(shared, store, failure.clone().err());
    }
    if failure.is_err() {
        *gate = gate_before;
    } else if *gate != gate_before {
        locked(&shared.gate).clone_from(gate);
    }
    for (Submission { inlet, from, reply, .. }, staged) in group {
        let outcome = staged.and_then(|receipt| {
            failure.clone().inspect_err(|_| shared.metrics.count_refused(inlet, receipt.stored))?;
            shared.metrics.count_stored(inlet, &receipt);
            let new = receipt.rejections.partition_point(|rejection| rejection.place <= receipt.known_through);
            shared.rejections.record(&shared.metrics, inlet, &from, &receipt.rejections[new..]);
            Ok(receipt)
        });
        let _ = reply.send(outcome);
    }
}

fn stage(store: &mut Store, gate: &mut Gate, batches: Vec<Batch>, mut origin: Option<Origin>) -> Outcome {
    let mut receipt = Receipt::default();
    for (index, mut batch) in batches.into_iter().enumerate() {
        let mut staged = store.stage(&batch, origin, now(), gate.for_batch())?;
        origin = origin.map(|origin| Origin { after: batch.end, ..origin });
        if index == 0 {
            receipt.known_through = staged.known_through;
        }
        receipt.stored += staged.rows;
        receipt.duplicates += staged.duplicates;
        receipt.rejections.append(&mut batch.rejections);
        receipt.rejections.append(&mut staged.rejections);
    }
    receipt.rejections.sort_by_key(|rejection| rejection.place);
    Ok(receipt)
}

fn retain(shared: &Shared, store: &mut Store) {
    let before = store.rows().start;
    let error = store.apply_retention(now()).err();
    if store.rows().start > before {
        let _ = shared.to_trainer.send(Message::DropBefore(store.rows().start));
    }
    if error.is_some() || store.rows().start > before {
        publish_state(shared, store, error);
    }
}

pub fn publish_state(shared: &Shared, store: &Store, error: Option<WriteError>) {
    let state =
        StoreState { rows: store.rows(), bytes: store.bytes(), segments: store.segment_count(), error: error.clone() };
    let earlier = std::mem::replace(&mut *locked(&shared.store), state).error;
    shared.metrics.write_failures.inc_by(error.is_some().into());
    match error {
        _ if error == earlier => {}
        Some(error) => tracing::error!("{error}"),
        None => tracing::info!("the store is writing again"),
    }
}
