//! Ending a connection so that its last words arrive.
//!
//! Closing on unread bytes resets a connection. A client that sends everything before it reads would then
//! see a broken pipe, and never the refusal. So its input is thrown away until it is done.

use std::time::Duration;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWriteExt};
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;

use super::net::Stream;

/// As long as an upload may take. A client that sends without end cannot stay longer.
const LONGEST: Duration = Duration::from_secs(60);
/// A client that is quiet for this long is taken to be done. Longer would keep idle clients in their places.
const QUIET: Duration = Duration::from_secs(5);
/// The same while the daemon stops, which idle clients should not hold up.
const QUIET_WHEN_STOPPING: Duration = Duration::from_millis(250);
const READ_BYTES: usize = 16 << 10;

/// Throws input away until the client closes its side, falls quiet or has had its time.
pub async fn discard_input(reader: &mut (impl AsyncRead + Unpin), stopping: &CancellationToken) {
    let mut scrap = vec![0; READ_BYTES];
    let discard = async {
        loop {
            let read = match stopping.run_until_cancelled(timeout(QUIET, reader.read(&mut scrap))).await {
                Some(read) => read,
                None => timeout(QUIET_WHEN_STOPPING, reader.read(&mut scrap)).await,
            };
            if !matches!(read, Ok(Ok(1..))) {
                return;
            }
        }
    };
    let _ = timeout(LONGEST, discard).await;
}

/// Sends `last_words`, and closes once the client can have read them.
pub async fn close(mut stream: Stream, last_words: &[u8], stopping: &CancellationToken) {
    let say = async {
        stream.write_all(last_words).await?;
        stream.shutdown().await
    };
    if let Ok(Ok(())) = timeout(QUIET, say).await {
        discard_input(&mut stream, stopping).await;
    }
}
