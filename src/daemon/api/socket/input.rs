//! A connection's read buffer: small while it idles, and within the daemon's budget when it is large.

use std::time::Duration;

use bytes::BytesMut;
use tokio::io::{AsyncReadExt, ReadHalf};
use tokio::time::{Instant, timeout_at};
use tokio_util::sync::CancellationToken;

use super::hangup::Hangup;
use crate::daemon::api::budget::{FREE_BYTES, Share};
use crate::daemon::api::linger::discard_input;
use crate::daemon::api::net::Stream;

const SMALL_READ: usize = 4 << 10;
const LARGE_READ: usize = 64 << 10;
/// A line or a message that is large enough to use the shared budget must arrive within this.
const LARGE_INPUT_TIME: Duration = Duration::from_secs(60);

pub struct Input {
    pub buffer: BytesMut,
    reader: ReadHalf<Stream>,
    stopping: CancellationToken,
    share: Share,
    read_size: usize,
    deadline: Option<Instant>,
    ended: bool,
}

impl Input {
    pub fn new(reader: ReadHalf<Stream>, share: Share, stopping: CancellationToken) -> Self {
        Self { buffer: BytesMut::new(), reader, stopping, share, read_size: SMALL_READ, deadline: None, ended: false }
    }

    /// Reads more. Returns false once the client has closed its side.
    pub async fn fill(&mut self) -> Result<bool, Hangup> {
        self.share.resize(self.buffer.len()).map_err(Hangup::because)?;
        if self.buffer.len() <= FREE_BYTES && self.deadline.take().is_some() {
            self.buffer = BytesMut::from(&self.buffer[..]);
        } else if self.buffer.len() > FREE_BYTES {
            self.deadline.get_or_insert_with(|| Instant::now() + LARGE_INPUT_TIME);
        }
        self.buffer.reserve(self.read_size);
        let mut limited = (&mut self.reader).take(self.read_size as u64);
        let read = self.stopping.run_until_cancelled(limited.read_buf(&mut self.buffer));
        let read = match self.deadline {
            Some(deadline) => timeout_at(deadline, read)
                .await
                .map_err(|_| Hangup::because("a large line or message took more than a minute to arrive"))?,
            None => read.await,
        };
        let read = match read.ok_or(Hangup::Broken)? {
            // Many TLS clients half-close without saying goodbye.
            Err(error) if error.kind() == std::io::ErrorKind::UnexpectedEof => 0,
            other => other?,
        };
        self.read_size = if read >= SMALL_READ { LARGE_READ } else { SMALL_READ };
        self.ended = read == 0;
        Ok(!self.ended)
    }

    /// Lets go of the buffer, and waits for a client that is still sending, so that the last replies reach it.
    pub async fn linger(self) {
        let Self { mut reader, ended, stopping, .. } = { self };
        if !ended {
            discard_input(&mut reader, &stopping).await;
        }
    }
}
