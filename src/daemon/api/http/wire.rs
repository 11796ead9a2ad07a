//! A connection as hyper sees it.
//!
//! Hyper answers a request that it cannot parse by itself, with no body, and has no hook for that. So that
//! answer is held back here, and the server sends one with a body. Closing is left to the server too.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll};

use axum::http::StatusCode;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use crate::daemon::api::net::Stream;

/// Hyper's own answers are shorter than this. The routes' are longer, with the headers that all of them get.
const BARE_BYTES: usize = 160;

pub struct Wire {
    pub stream: Stream,
    /// The status of the answer that was held back.
    pub withheld: Option<StatusCode>,
}

/// The status of `bytes`, if they are exactly one of hyper's own answers.
fn bare_refusal(bytes: &[u8]) -> Option<StatusCode> {
    if bytes.len() > BARE_BYTES || !bytes.starts_with(b"HTTP/1.") || !bytes.ends_with(b"\r\n\r\n") {
        return None;
    }
    memchr::memmem::find(bytes, b"\r\ncontent-length: 0\r\n")?;
    let code = bytes.split(|&byte| byte == b' ').nth(1)?;
    StatusCode::from_bytes(code).ok().filter(StatusCode::is_client_error)
}

impl AsyncRead for Wire {
    fn poll_read(mut self: Pin<&mut Self>, cx: &mut Context<'_>, into: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_read(cx, into)
    }
}

impl AsyncWrite for Wire {
    fn poll_write(self: Pin<&mut Self>, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(cx, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        parts: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        if let [only] = parts
            && let Some(status) = bare_refusal(only)
        {
            self.withheld = Some(status);
            return Poll::Ready(Ok(only.len()));
        }
        Pin::new(&mut self.stream).poll_write_vectored(cx, parts)
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(cx)
    }

    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.poll_flush(cx)
    }
}
