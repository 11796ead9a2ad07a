//! The queues between those who have rows and the committer.

use std::pin::Pin;
use std::task::{Context, Poll, Waker};

use tokio::sync::{mpsc, oneshot};
use tokio_stream::wrappers::ReceiverStream;
use tokio_stream::{Stream, StreamExt};

use super::drafter::{Drafter, Part};
use super::inlet::Inlet;
use crate::rows::{Batch, Rejection};
use crate::store::{Origin, SourceId, WriteError};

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
    Draft { source: SourceId, reply: oneshot::Sender<Option<Drafter>> },
    Adopt { inlet: Inlet, from: String, part: Box<Part>, reply: oneshot::Sender<Option<Outcome>> },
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

#[derive(Clone)]
pub struct Submitter {
    inlets: [mpsc::Sender<Submission>; 3],
    errands: mpsc::Sender<Errand>,
}

impl Submitter {
    /// Queues batches to be stored together or not at all. `from` names the sender in the file of rejections.
    pub async fn submit(&self, inlet: Inlet, from: &str, batches: Vec<Batch>, origin: Option<Origin>) -> Ticket {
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

    /// Begins a draft of the next rows of `source`.
    pub async fn draft(&self, source: SourceId) -> Option<Drafter> {
        self.ask(|reply| Errand::Draft { source, reply }).await
    }

    /// Commits a draft's next part. `None` if other rows have come in its way.
    pub async fn adopt(&self, inlet: Inlet, from: &str, part: Part) -> Option<Outcome> {
        self.ask(|reply| Errand::Adopt { inlet, from: from.to_owned(), part: Box::new(part), reply }).await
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

pub fn channel() -> (Submitter, Submissions, mpsc::Receiver<Errand>) {
    let [(socket, from_socket), (http, from_http), (file, from_file)] = Inlet::ALL.map(|_| mpsc::channel(QUEUE));
    let merged =
        ReceiverStream::new(from_socket).merge(ReceiverStream::new(from_http).merge(ReceiverStream::new(from_file)));
    let (errands, asked) = mpsc::channel(QUEUE);
    (Submitter { inlets: [socket, http, file], errands }, Submissions(Box::pin(merged)), asked)
}
