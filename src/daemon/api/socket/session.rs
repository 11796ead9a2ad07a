//! The reading half of a connection: who is speaking, and how far they have got.

use std::sync::Arc;

use tokio::time::timeout;

use super::hangup::Hangup;
use super::hello::{self, Hello};
use super::input::Input;
use super::replies::{Outbox, Reply};
use crate::daemon::api::budget::Budget;
use crate::daemon::api::listener::GREETING_TIME;
use crate::daemon::api::net::Token;
use crate::daemon::ingest::inlet::Inlet;
use crate::daemon::ingest::rejections::Rejections;
use crate::daemon::ingest::submission::{Submitter, Ticket};
use crate::daemon::model::checkpointer::Checkpointer;
use crate::daemon::model::models::Models;
use crate::daemon::observe::metrics::Metrics;
use crate::format::TableOptions;
use crate::rows::Batch;
use crate::spelling::option;
use crate::store::{Origin, SourceId, SourceKind, Terms, WriteError};

/// What the socket's connections use.
pub struct Socket {
    pub token: Option<Token>,
    pub table: TableOptions,
    pub submitter: Submitter,
    pub models: Arc<Models>,
    /// For VW's `save`.
    pub checkpointer: Arc<Checkpointer>,
    pub rejections: Arc<Rejections>,
    pub budget: Budget,
    pub metrics: Arc<Metrics>,
}

pub struct Session<'a> {
    pub socket: &'a Socket,
    pub input: Input,
    pub outbox: Outbox,
    /// The producer's name, or else the peer's address.
    pub name: String,
    pub producer: Option<SourceId>,
    pub acks_only: bool,
    /// The number of the last line or row read.
    pub place: u64,
}

impl<'a> Session<'a> {
    pub fn new(socket: &'a Socket, input: Input, outbox: Outbox, peer: String) -> Self {
        Self { socket, input, outbox, name: peer, producer: None, acks_only: false, place: 0 }
    }

    /// Takes the hello, if there is one, and checks the token, if one is needed.
    pub async fn open(&mut self) -> Result<(), Hangup> {
        let Some(token) = &self.socket.token else {
            return match self.greeting().await? {
                Some(hello) => self.welcome(hello).await,
                None => Ok(()),
            };
        };
        let has_token = |hello: &Hello| hello.token.as_ref().is_some_and(|offered| token.matches(offered.as_bytes()));
        let hello = timeout(GREETING_TIME, self.greeting()).await.unwrap_or(Ok(None))?;
        let Some(hello) = hello.filter(has_token) else {
            self.socket.metrics.unauthorized.inc();
            return Err(Hangup::because("the token is missing or wrong; the first line must be: ansps/1 token=TOKEN"));
        };
        self.welcome(hello).await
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
                    self.socket.metrics.unauthorized.inc();
                    return Err(Hangup::Refused(format!(
                        "this port takes lines of UTF-8 text or an Arrow stream; HTTP is on the {} port",
                        option("http")
                    )));
                }
            }
        }
    }

    async fn welcome(&mut self, hello: Hello) -> Result<(), Hangup> {
        let mut next = 1;
        if let Some(name) = hello.producer {
            let source = SourceId::named(SourceKind::Producer, &name);
            next += self.socket.submitter.position(Inlet::Socket, source).await.map_err(Hangup::because)?;
            self.producer = Some(source);
            self.name = name;
            if hello.first.is_some_and(|first| first > next) {
                return Err(Hangup::because(WriteError::OutOfOrder { next }));
            }
        }
        self.place = hello.first.unwrap_or(next) - 1;
        self.acks_only = hello.acks_only;
        let id = self.socket.table.id.as_ref().filter(|_| hello.asks_for_id);
        let id = id.map_or(String::new(), |name| format!(" id={}", serde_json::json!(name)));
        self.outbox.send(Reply::Text(format!("ok next={next}{id}\n").into_bytes())).await
    }

    /// Queues batches that follow `self.place`, and moves past them.
    pub async fn submit(&mut self, batches: Vec<Batch>) -> Ticket {
        let terms = if hello::names_a_file(&self.name) { Terms::FILE } else { Terms::default() };
        let origin = self.producer.map(|source| Origin { source, after: self.place, terms, file: None });
        self.place = batches.last().map_or(self.place, |batch| batch.end);
        self.socket.submitter.submit(Inlet::Socket, &self.name, batches, origin).await
    }
}
