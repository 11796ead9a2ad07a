//! The queues between those who have rows and the committer.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use tokio::sync::{mpsc, oneshot};
use tokio_stream::wrappers::ReceiverStream;
use tokio_stream::{Stream, StreamExt};

use super::drafter::{Drafter, Part};
use super::inlet::Inlet;
use crate::daemon::model::models::Models;
use crate::rows::{Batch, Rejection};
use crate::store::{Census, Joins, Origin, Selection, SourceId, WriteError};

/// Submissions that may queue on each inlet. Beyond it a source waits, and so does its client.
const QUEUE: usize = 16;
/// A key's position once its request is stored whole. The lower bits are a digest of the rows.
pub const FINISHED: u64 = 1 << 63;

/// What became of a submission. Its rows are on disk.
#[derive(Debug, Default)]
pub struct Receipt {
    pub stored: usize,
    pub duplicates: usize,
    /// The source's position before the submission.
    pub known_through: u64,
    /// In order: those that the batches came with, and those refused here.
    pub rejections: Vec<Rejection>,
    /// The row at which a limit ended a file. The sender hears of it as an error.
    pub halt: Option<Rejection>,
    pub joins: Joins,
}

pub type Outcome = Result<Receipt, WriteError>;

pub struct Submission {
    pub inlet: Inlet,
    pub from: String,
    pub batches: Vec<Batch>,
    pub origin: Option<Origin>,
    pub reply: oneshot::Sender<Outcome>,
}

/// What the committer is asked to do between commits. Each is answered with `None` if it cannot be done.
pub enum Errand {
    Forget {
        selection: Box<Selection>,
        is_dry_run: bool,
        reply: oneshot::Sender<Option<Result<Forgotten, WriteError>>>,
    },
    LoadState {
        source: SourceId,
        reply: oneshot::Sender<Option<Option<Vec<u8>>>>,
    },
    SaveStates {
        states: Vec<(SourceId, Vec<u8>)>,
        reply: oneshot::Sender<Option<Result<(), WriteError>>>,
    },
    Draft {
        source: SourceId,
        file: Option<u64>,
        reply: oneshot::Sender<Option<Drafter>>,
    },
    Adopt {
        inlet: Inlet,
        from: String,
        part: Box<Part>,
        reply: oneshot::Sender<Option<Outcome>>,
    },
}

/// What a selection took, or would take.
#[derive(Debug, Default)]
pub struct Forgotten {
    pub labelled: u64,
    pub held: u64,
    /// How many of its ids no row had.
    pub unknown_ids: usize,
    /// How many labelled rows there were before.
    pub stored: u64,
    /// What the store lacked of the selection's census.
    pub unmatched: Census,
}

/// The outcome of a submission, once its commit is over.
pub struct Ticket(oneshot::Receiver<Outcome>);

fn closed<T>() -> Result<T, WriteError> {
    Err(WriteError::Failed("the daemon is stopping".into()))
}

impl Ticket {
    pub async fn outcome(self) -> Outcome {
        self.0.await.unwrap_or_else(|_| closed())
    }
}

#[derive(Clone)]
pub struct Submitter {
    inlets: [mpsc::Sender<Submission>; Inlet::ALL.len()],
    errands: mpsc::Sender<Errand>,
    models: Arc<Models>,
}

impl Submitter {
    /// Queues batches to be stored together or not at all. `from` names the sender in the file of rejections.
    pub async fn submit(&self, inlet: Inlet, from: &str, mut batches: Vec<Batch>, origin: Option<Origin>) -> Ticket {
        // Rows that nobody has asked a score for are judged by the one that they would have got.
        for batch in batches.iter_mut().filter(|batch| batch.needs_serving()) {
            tokio::task::block_in_place(|| self.models.served().serve(batch));
        }
        let (reply, ticket) = oneshot::channel();
        // If the committer has gone, the reply is dropped and the ticket says so.
        let _ =
            self.inlets[inlet as usize].send(Submission { inlet, from: from.to_owned(), batches, origin, reply }).await;
        Ticket(ticket)
    }

    /// The last line or row number stored from `source`.
    pub async fn position(&self, inlet: Inlet, source: SourceId) -> Result<u64, WriteError> {
        let ticket = self.submit(inlet, "", vec![Batch::empty(0)], Some(Origin::new(source, 0))).await;
        Ok(ticket.outcome().await?.known_through)
    }

    pub async fn load_state(&self, source: SourceId) -> Result<Option<Vec<u8>>, WriteError> {
        self.ask(|reply| Errand::LoadState { source, reply }).await.map_or_else(closed, Ok)
    }

    /// Returns once the states are durable.
    pub async fn save_states(&self, states: Vec<(SourceId, Vec<u8>)>) -> Result<(), WriteError> {
        self.ask(|reply| Errand::SaveStates { states, reply }).await.unwrap_or_else(closed)
    }

    /// Begins a draft of the next rows of `source`.
    pub async fn draft(&self, source: SourceId, file: Option<u64>) -> Option<Drafter> {
        self.ask(|reply| Errand::Draft { source, file, reply }).await
    }

    /// Commits a draft's next part. `None` if other rows have come in its way.
    pub async fn adopt(&self, inlet: Inlet, from: &str, part: Part) -> Option<Outcome> {
        self.ask(|reply| Errand::Adopt { inlet, from: from.to_owned(), part: Box::new(part), reply }).await
    }

    /// Returns once the rows are durably forgotten.
    pub async fn forget(&self, selection: Selection, is_dry_run: bool) -> Result<Forgotten, WriteError> {
        let forgotten = self.ask(|reply| Errand::Forget { selection: Box::new(selection), is_dry_run, reply }).await;
        forgotten.unwrap_or_else(closed)
    }

    async fn ask<T>(&self, errand: impl FnOnce(oneshot::Sender<Option<T>>) -> Errand) -> Option<T> {
        let (reply, answer) = oneshot::channel();
        self.errands.send(errand(reply)).await.ok()?;
        answer.await.ok()?
    }
}

/// The committer's end. It takes from the inlets in turn.
pub struct Submissions(Pin<Box<dyn Stream<Item = Submission> + Send>>);

impl Submissions {
    pub async fn next(&mut self) -> Option<Submission> {
        self.0.next().await
    }

    /// One that is waiting already.
    pub fn try_next(&mut self) -> Option<Submission> {
        match self.0.as_mut().poll_next(&mut Context::from_waker(Waker::noop())) {
            Poll::Ready(waiting) => waiting,
            Poll::Pending => None,
        }
    }
}

pub fn channel(models: Arc<Models>) -> (Submitter, Submissions, mpsc::Receiver<Errand>) {
    let [(socket, from_socket), (http, from_http), (file, from_file), (kafka, from_kafka)] =
        Inlet::ALL.map(|_| mpsc::channel(QUEUE));
    let [from_socket, from_http, from_file, from_kafka] =
        [from_socket, from_http, from_file, from_kafka].map(ReceiverStream::new);
    let merged = from_socket.merge(from_http.merge(from_file.merge(from_kafka)));
    let (errands, asked) = mpsc::channel(QUEUE);
    (Submitter { inlets: [socket, http, file, kafka], errands, models }, Submissions(Box::pin(merged)), asked)
}
