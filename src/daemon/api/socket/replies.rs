//! The writing half of a connection.

use std::io::Write;
use std::sync::Arc;
use std::time::Duration;

use tokio::io::{AsyncWriteExt, WriteHalf};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};

use super::hangup::Hangup;
use crate::daemon::api::net::Stream;
use crate::daemon::ingest::submission::{Outcome, Ticket};
use crate::daemon::model::checkpointer::Checkpointer;

/// Replies that may wait for one client. Beyond this the daemon stops reading from it.
const WAITING_BYTES: usize = 256 << 10;
/// What each counts as. An `ack` stands for a batch that is still in memory, so only 64 may wait.
const ACK_BYTES: usize = WAITING_BYTES / 64;
const REJECTION_BYTES: usize = 256;
const QUEUED_BYTES: usize = 128;
/// A client that takes no reply for this long is dropped.
const STALL: Duration = Duration::from_secs(120);

/// One reply line, as it will be if the store takes its row.
pub struct Line {
    pub place: u64,
    pub end: u32,
    pub is_stored: bool,
}

pub enum Reply {
    Text(Vec<u8>),
    /// A line for each line read. A producer's connection ends if the store fails, so that no later
    /// row can overtake the failed ones.
    Scores {
        text: Vec<u8>,
        lines: Vec<Line>,
        ticket: Ticket,
        is_producer: bool,
    },
    /// `ack N`, after a line for each rejection.
    Ack {
        through: u64,
        rejections: usize,
        ticket: Ticket,
    },
    /// `ack N` for one Arrow batch, on one line with its rejections.
    BatchAck {
        through: u64,
        outcome: Outcome,
    },
    Checkpoint,
}

pub struct Outbox {
    queue: mpsc::UnboundedSender<(Reply, OwnedSemaphorePermit)>,
    room: Arc<Semaphore>,
}

pub struct Replies(mpsc::UnboundedReceiver<(Reply, OwnedSemaphorePermit)>);

pub fn channel() -> (Outbox, Replies) {
    let (queue, replies) = mpsc::unbounded_channel();
    (Outbox { queue, room: Arc::new(Semaphore::new(WAITING_BYTES)) }, Replies(replies))
}

impl Outbox {
    pub async fn send(&self, reply: Reply) -> Result<(), Hangup> {
        let bytes = match &reply {
            Reply::Text(text) => text.len(),
            Reply::Scores { text, lines, .. } => text.len() + size_of_val(&lines[..]),
            Reply::Ack { rejections, .. } => ACK_BYTES + REJECTION_BYTES * rejections,
            Reply::BatchAck { .. } | Reply::Checkpoint => WAITING_BYTES,
        };
        let room = self.room.clone().acquire_many_owned((bytes + QUEUED_BYTES).min(WAITING_BYTES) as u32).await;
        self.queue.send((reply, room.map_err(|_| Hangup::Broken)?)).map_err(|_| Hangup::Broken)
    }
}

impl Replies {
    pub async fn write_to(mut self, mut writer: WriteHalf<Stream>, checkpointer: &Arc<Checkpointer>) {
        while let Some((reply, _room)) = self.0.recv().await {
            let (text, goes_on) = match reply.render(checkpointer).await {
                Ok(text) => (text, true),
                Err(error) => (format!("error: {error}\n").into_bytes(), false),
            };
            let write = async { writer.write_all(&text).await.and(writer.flush().await) };
            if !matches!(tokio::time::timeout(STALL, write).await, Ok(Ok(()))) || !goes_on {
                break;
            }
        }
        drop(self);
        let _ = tokio::time::timeout(Duration::from_secs(1), writer.shutdown()).await;
    }
}

impl Reply {
    async fn render(self, checkpointer: &Arc<Checkpointer>) -> Result<Vec<u8>, crate::store::WriteError> {
        let mut out = Vec::new();
        match self {
            Self::Text(text) => out = text,
            Self::Scores { text, lines, ticket, is_producer } => match ticket.outcome().await {
                Ok(receipt) if receipt.rejections.is_empty() => out = text,
                Err(error) if is_producer => return Err(error),
                outcome => amend(&text, &lines, &outcome, &mut out),
            },
            Self::Ack { through, ticket, .. } => {
                for rejection in ticket.outcome().await?.rejections {
                    say(&mut out, format_args!("error: line {}: {}", rejection.place, rejection.fault));
                }
                say(&mut out, format_args!("ack {through}"));
            }
            Self::BatchAck { through, outcome } => match &outcome?.rejections[..] {
                [] => say(&mut out, format_args!("ack {through}")),
                all @ [first, ..] => say(
                    &mut out,
                    format_args!("ack {through} rejected {}: row {}: {}", all.len(), first.place, first.fault),
                ),
            },
            // VW's `save` has no reply. A failure is logged and counted.
            Self::Checkpoint => {
                let _ = checkpointer.take().await;
            }
        }
        Ok(out)
    }
}

pub fn say(out: &mut Vec<u8>, line: std::fmt::Arguments<'_>) {
    writeln!(out, "{line}").expect("a Vec takes any bytes");
}

/// Copies the prepared lines, with an error in place of the score for each row that was not stored.
fn amend(text: &[u8], lines: &[Line], outcome: &Outcome, out: &mut Vec<u8>) {
    let mut start = 0;
    for line in lines {
        let refusal: Option<&dyn std::fmt::Display> = match outcome {
            Ok(receipt) => receipt
                .rejections
                .binary_search_by_key(&line.place, |rejection| rejection.place)
                .ok()
                .map(|at| &receipt.rejections[at].fault as _),
            Err(error) => Some(error),
        };
        match refusal.filter(|_| line.is_stored) {
            Some(cause) => say(out, format_args!("error: {cause}")),
            None => out.extend_from_slice(&text[start..line.end as usize]),
        }
        start = line.end as usize;
    }
}
