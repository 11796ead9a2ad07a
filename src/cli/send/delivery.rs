//! A producer: it keeps every chunk until that is acknowledged, and after a lost connection goes on
//! from wherever the daemon says it is.

use std::collections::VecDeque;
use std::time::Duration;

use anyhow::{Result, anyhow, ensure};
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep, sleep_until, timeout};

use super::lines::Chunk;
use crate::cli::client::Endpoint;
use crate::daemon::{Hello, connect};
use crate::format::FormatError;
use crate::rows::{Cause, Rejection};
use crate::store::WriteError;

const UNACKNOWLEDGED_CHUNKS: usize = 16;
/// A daemon that owes a reply and is silent this long is taken for gone.
const SILENCE: Duration = Duration::from_secs(60);
/// A daemon that has never answered is more likely a wrong address than a restart.
const FIRST_PATIENCE: Duration = Duration::from_secs(2);

pub enum Event<'a> {
    Rejected(&'a Rejection),
    Acknowledged { rows: u64, share: f64 },
}

enum Failure {
    /// Worth another connection.
    Passing(String),
    Final(anyhow::Error),
}

impl From<std::io::Error> for Failure {
    fn from(error: std::io::Error) -> Self {
        Self::Passing(error.to_string())
    }
}

fn refusal(reply: &str) -> Failure {
    let cause = reply.strip_prefix("error: ").unwrap_or(reply).to_owned();
    if cause.starts_with(WriteError::PREFIX) || cause.starts_with("too many connections") {
        Failure::Passing(cause)
    } else {
        Failure::Final(anyhow!("the daemon refused: {}", crate::cli::output::printable(cause)))
    }
}

/// A producer's name as one word.
pub fn encoded_producer(name: &str) -> String {
    percent_encoding::utf8_percent_encode(name, const { &percent_encoding::CONTROLS.add(b' ') }).to_string()
}

fn hello_of(producer: &str) -> Hello {
    Hello { producer: Some(encoded_producer(producer)), ..Hello::default() }
}

pub struct Delivery {
    endpoint: Endpoint,
    rate: Option<usize>,
    retry_for: Duration,
    pub stored: u64,
    /// Rows that an earlier run delivered, whether the daemon stored or rejected them.
    pub sent_before: u64,
    /// Rows that the daemon has rejected.
    pub rejected: u64,
    /// When the next chunk may go, under a rate.
    next_turn: Instant,
    has_connected: bool,
    failing_since: Option<Instant>,
}

/// One input on its way.
struct Transfer<R> {
    source: mpsc::Receiver<Result<Chunk, FormatError>>,
    unacknowledged: VecDeque<Chunk>,
    /// The number of the last line read.
    end: u64,
    /// The producer's position at the last connection.
    known: u64,
    id_column: Option<String>,
    is_read: bool,
    report: R,
}

impl Delivery {
    pub fn new(endpoint: Endpoint, rate: Option<usize>, retry_for: Duration) -> Self {
        Self {
            endpoint,
            rate,
            retry_for,
            stored: 0,
            sent_before: 0,
            rejected: 0,
            next_turn: Instant::now(),
            has_connected: false,
            failing_since: None,
        }
    }

    /// One to the same daemon, with counts of its own.
    pub fn another(&self) -> Self {
        Self { has_connected: self.has_connected, ..Self::new(self.endpoint.clone(), None, self.retry_for) }
    }

    /// The daemon's id column, without which its rows could not meet their labels.
    pub async fn id_column(&mut self) -> Result<Option<String>> {
        let (_, nothing) = mpsc::channel(1);
        let asking = Hello { asks_for_id: true, ..Hello::default() };
        match self.transfer(asking, nothing, |_| ()).await {
            // A daemon that knows no such question has no ids either.
            Err(error) if error.to_string().contains("of the first line is not") => Ok(None),
            outcome => Ok(outcome?.id_column),
        }
    }

    /// The last line that the daemon has had from `producer`.
    pub async fn position(&mut self, producer: &str) -> Result<u64> {
        let (_, nothing) = mpsc::channel(1);
        Ok(self.transfer(hello_of(producer), nothing, |_| ()).await?.known)
    }

    pub async fn deliver(
        &mut self,
        producer: &str,
        source: mpsc::Receiver<Result<Chunk, FormatError>>,
        report: impl FnMut(Event<'_>),
    ) -> Result<()> {
        let Transfer { end, known, .. } = self.transfer(hello_of(producer), source, report).await?;
        ensure!(
            end >= known,
            "it has {end} lines, but the daemon has had {known} of it, so nothing was sent; if it was replaced, choose a new --producer"
        );
        Ok(())
    }

    async fn transfer<R: FnMut(Event<'_>)>(
        &mut self,
        hello: Hello,
        source: mpsc::Receiver<Result<Chunk, FormatError>>,
        report: R,
    ) -> Result<Transfer<R>> {
        let token = self.endpoint.token.as_ref().map(|token| token.reveal().to_owned());
        let hello = format!("{}\n", Hello { token, acks_only: true, ..hello });
        let mut transfer = Transfer {
            source,
            unacknowledged: VecDeque::new(),
            end: 0,
            known: 0,
            id_column: None,
            is_read: false,
            report,
        };
        loop {
            let cause = match self.converse(&hello, &mut transfer).await {
                Ok(()) => return Ok(transfer),
                Err(Failure::Final(error)) => return Err(error),
                Err(Failure::Passing(cause)) => cause,
            };
            let address = &self.endpoint.address;
            if self.failing_since.is_none() && self.has_connected {
                tracing::warn!("{address}: {cause}; trying again");
            }
            let failing_for = self.failing_since.get_or_insert_with(Instant::now).elapsed();
            if !self.has_connected && failing_for >= FIRST_PATIENCE.min(self.retry_for) {
                return Err(anyhow!(
                    "cannot reach a daemon at {address}: {cause}. Is `ansps serve` running? Check --to, and --tls-ca if it speaks TLS"
                ));
            } else if failing_for >= self.retry_for {
                return Err(anyhow!("gave up on {address}: {cause}. Run the same command again to resume"));
            }
            sleep((failing_for / 4).clamp(Duration::from_millis(50), Duration::from_secs(2))).await;
        }
    }

    async fn converse(&mut self, hello: &str, transfer: &mut Transfer<impl FnMut(Event<'_>)>) -> Result<(), Failure> {
        let silent = || Failure::Passing("the daemon does not answer".into());
        let closed = || Failure::Passing("the connection closed".into());
        let stream = timeout(SILENCE, connect(&self.endpoint.address, self.endpoint.tls.as_ref()))
            .await
            .map_err(|_| silent())??;
        let (reader, mut writer) = tokio::io::split(stream);
        let mut replies = BufReader::new(reader).lines();
        writer.write_all(hello.as_bytes()).await?;
        writer.flush().await?;
        let welcome = timeout(SILENCE, replies.next_line()).await.map_err(|_| silent())??.ok_or_else(closed)?;
        let (welcome, id_column) = welcome.split_once(" id=").unwrap_or((&welcome, "null"));
        transfer.id_column = serde_json::from_str(id_column).unwrap_or_default();
        let next: u64 =
            welcome.strip_prefix("ok next=").and_then(|next| next.parse().ok()).ok_or_else(|| refusal(welcome))?;
        self.has_connected = true;
        let known = next.saturating_sub(1);
        transfer.known = known;
        if transfer.unacknowledged.front().is_some_and(|chunk| chunk.after > known) {
            return Err(Failure::Final(anyhow!(
                "the daemon no longer has rows that it acknowledged; was its data folder replaced? Run the command again"
            )));
        }
        self.acknowledge(known, transfer);

        // Chunks are written by a task of their own, so that replies are read while a write waits.
        let (outgoing, mut queued) = mpsc::unbounded_channel::<Vec<u8>>();
        // If the writing task has gone, reading fails too, and says why.
        let write = |text: Vec<u8>| {
            let _ = outgoing.send(text);
        };
        for chunk in &transfer.unacknowledged {
            write(chunk.text.clone());
        }
        let _writing = tokio_util::task::AbortOnDropHandle::new(tokio::spawn(async move {
            while let Some(text) = queued.recv().await {
                writer.write_all(&text).await?;
                writer.flush().await?;
            }
            std::io::Result::Ok(())
        }));
        while !transfer.is_read || !transfer.unacknowledged.is_empty() {
            let has_room = !transfer.is_read && transfer.unacknowledged.len() < UNACKNOWLEDGED_CHUNKS;
            let next_chunk = async {
                if self.next_turn > Instant::now() {
                    sleep_until(self.next_turn).await;
                }
                transfer.source.recv().await
            };
            tokio::select! {
                biased;
                reply = replies.next_line() => self.take_reply(&reply?.ok_or_else(closed)?, transfer)?,
                chunk = next_chunk, if has_room => match chunk.transpose().map_err(|error| Failure::Final(error.into()))? {
                    Some(chunk) => write(self.queue(chunk, known, transfer)),
                    None => transfer.is_read = true,
                },
                () = sleep(SILENCE), if !transfer.unacknowledged.is_empty() => return Err(silent()),
            }
        }
        Ok(())
    }

    /// Takes on the part of `chunk` that follows line `known`, and returns its text.
    fn queue(&mut self, mut chunk: Chunk, known: u64, transfer: &mut Transfer<impl FnMut(Event<'_>)>) -> Vec<u8> {
        for rejection in chunk.rejections.drain(..) {
            (transfer.report)(Event::Rejected(&rejection));
        }
        transfer.end = chunk.end;
        self.sent_before += chunk.drop_through(known);
        if let Some(rate) = self.rate {
            let earliest = Instant::now() - Duration::from_millis(100);
            self.next_turn = self.next_turn.max(earliest) + Duration::from_secs_f64(chunk.rows as f64 / rate as f64);
        }
        let text = chunk.text.clone();
        if !text.is_empty() {
            transfer.unacknowledged.push_back(chunk);
        }
        text
    }

    fn take_reply(&mut self, reply: &str, transfer: &mut Transfer<impl FnMut(Event<'_>)>) -> Result<(), Failure> {
        let rejected = || {
            let (line, cause) = reply.strip_prefix("error: line ")?.split_once(": ")?;
            Some(Cause::Class.fault(cause).at(line.parse().ok()?))
        };
        if let Some(line) = reply.strip_prefix("ack ").and_then(|line| line.parse().ok()) {
            self.failing_since = None;
            self.acknowledge(line, transfer);
        } else {
            let rejection = rejected().ok_or_else(|| refusal(reply))?;
            // Every line before it is stored, and it must not be counted with them.
            self.acknowledge(rejection.place.saturating_sub(1), transfer);
            if let Some(chunk) = transfer.unacknowledged.front_mut() {
                self.rejected += chunk.drop_through(rejection.place);
            }
            (transfer.report)(Event::Rejected(&rejection));
        }
        Ok(())
    }

    fn acknowledge(&mut self, line: u64, transfer: &mut Transfer<impl FnMut(Event<'_>)>) {
        while let Some(chunk) = transfer.unacknowledged.front_mut() {
            self.stored += chunk.drop_through(line);
            (transfer.report)(Event::Acknowledged { rows: self.stored, share: chunk.share });
            if chunk.after < chunk.end {
                break;
            }
            transfer.unacknowledged.pop_front();
        }
    }
}
