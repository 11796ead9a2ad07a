//! The line socket. One half of a connection reads, scores and submits; the other writes the replies
//! in order, each once its rows are on disk. `docs/protocol.md` describes the protocol.

mod arrow;
mod hello;
mod input;
mod replies;
mod text;

use std::io;
use std::sync::Arc;

use tokio::time::timeout;
use tokio_util::task::TaskTracker;

pub use hello::Hello;

use self::input::Input;
use self::replies::{Outbox, Reply};
use super::Stream;
use super::committer::Inlet;
use super::listener::{GREETING_TIME, Listener};
use super::shared::Shared;
use crate::format::IPC_MARKER;
use crate::rows::Batch;
use crate::store::{Origin, SourceId, SourceKind};

pub async fn serve(listener: Listener, shared: Arc<Shared>, tasks: TaskTracker) {
    let for_connections = shared.clone();
    let handle = move |stream, peer| converse(for_connections.clone(), stream, peer);
    listener.serve("socket", b"error: too many connections (--max-connections)\n", &shared, tasks, handle).await;
}

/// Why a connection ends before its client is done.
enum Hangup {
    /// The client is told this first.
    Refused(String),
    Broken,
}

impl From<io::Error> for Hangup {
    fn from(_: io::Error) -> Self {
        Self::Broken
    }
}

impl Hangup {
    fn because(cause: impl ToString) -> Self {
        Self::Refused(cause.to_string())
    }
}

/// The reading half of a connection.
struct Session<'a> {
    shared: &'a Shared,
    input: Input,
    outbox: Outbox,
    /// The producer's name, or else the peer's address.
    name: String,
    producer: Option<SourceId>,
    acks_only: bool,
    /// The number of the last line or row read.
    place: u64,
}

async fn converse(shared: Arc<Shared>, stream: Stream, peer: String) {
    let (reader, writer) = tokio::io::split(stream);
    let (outbox, replies) = replies::channel();
    let read = async {
        let input = Input::new(reader, &shared);
        let mut session =
            Session { shared: &shared, input, outbox, name: peer, producer: None, acks_only: false, place: 0 };
        if let Err(Hangup::Refused(cause)) = session.run().await {
            let _ = session.outbox.send(Reply::Text(format!("error: {cause}\n").into_bytes())).await;
        }
        let Session { input, outbox, .. } = session;
        drop(outbox);
        input.linger().await;
    };
    tokio::join!(read, replies.write_to(writer, &shared));
}

impl Session<'_> {
    async fn run(&mut self) -> Result<(), Hangup> {
        let hello = match self.shared.config.token {
            Some(_) => timeout(GREETING_TIME, self.greeting()).await.unwrap_or(Ok(None)),
            None => self.greeting().await,
        }?;
        if let Some(token) = &self.shared.config.token
            && !hello
                .as_ref()
                .and_then(|hello| hello.token.as_ref())
                .is_some_and(|offered| token.matches(offered.as_bytes()))
        {
            self.shared.metrics.unauthorized.inc();
            return Err(Hangup::because("the token is missing or wrong; the first line must be: ansps/1 token=TOKEN"));
        }
        if let Some(hello) = hello {
            self.welcome(hello).await?;
        }
        while IPC_MARKER.starts_with(&self.input.buffer) && self.input.fill().await? {}
        if self.input.buffer.starts_with(&IPC_MARKER) { self.read_arrow().await } else { self.read_text().await }
    }

    /// Reads enough to know who is speaking, and takes the first line if it is a hello.
    async fn greeting(&mut self) -> Result<Option<Hello>, Hangup> {
        loop {
            match hello::classify(&self.input.buffer) {
                hello::Start::Unknown if self.input.fill().await? => {}
                hello::Start::Unknown | hello::Start::Rows => return Ok(None),
                hello::Start::Hello(len) => {
                    return Hello::parse(&self.input.buffer.split_to(len)).map(Some).map_err(Hangup::Refused);
                }
                hello::Start::Foreign => {
                    self.shared.metrics.unauthorized.inc();
                    return Err(Hangup::because(
                        "this port takes lines of UTF-8 text or an Arrow stream; HTTP is on the --http port",
                    ));
                }
            }
        }
    }

    async fn welcome(&mut self, hello: Hello) -> Result<(), Hangup> {
        let mut next = 1;
        if let Some(name) = hello.producer {
            let source = SourceId::named(SourceKind::Producer, &name);
            next += self.shared.submitter.position(Inlet::Socket, source).await.map_err(Hangup::because)?;
            (self.producer, self.name) = (Some(source), name);
            if hello.first.is_some_and(|first| first > next) {
                return Err(Hangup::because(crate::store::WriteError::OutOfOrder { next }));
            }
        }
        (self.place, self.acks_only) = (hello.first.unwrap_or(next) - 1, hello.acks_only);
        self.outbox.send(Reply::Text(format!("ok next={next}\n").into_bytes())).await
    }

    /// Queues batches that follow `self.place`, and moves past them.
    async fn submit(&mut self, batches: Vec<Batch>) -> super::committer::Ticket {
        let origin = self.producer.map(|source| Origin { source, after: self.place });
        self.place = batches.last().map_or(self.place, |batch| batch.end);
        self.shared.submitter.submit(Inlet::Socket, &self.name, batches, origin).await
    }
}
