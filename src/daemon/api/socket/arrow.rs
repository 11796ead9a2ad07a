//! A connection that sends Arrow IPC streams. Each record batch is stored whole, and gets one reply.

use std::time::Duration;

use super::hangup::Hangup;
use super::replies::Reply;
use super::session::Session;
use crate::format::{FormatError, IpcDecoder};
use crate::rows::Batch;

/// How long after a stream's end another may start. A client that waits for the connection to close,
/// and does not close its own half, waits this long.
const NEXT_STREAM_TIME: Duration = Duration::from_secs(1);

impl Session<'_> {
    pub(super) async fn read_arrow(&mut self) -> Result<(), Hangup> {
        let mut decoder = IpcDecoder::for_socket(&self.socket.table, self.place);
        loop {
            if decoder.has_message(&self.input.buffer).map_err(Hangup::because)? {
                // The turn lasts until the rows are stored, since they are what takes the memory.
                let turn = self.socket.budget.turn().await;
                let batches = tokio::task::block_in_place(|| one_record_batch(&mut decoder, &mut self.input.buffer))
                    .map_err(Hangup::because)?;
                if !batches.is_empty() {
                    let outcome = self.submit(batches).await.outcome().await;
                    drop(turn);
                    let failed = outcome.is_err();
                    self.outbox.send(Reply::BatchAck { through: self.place, outcome }).await?;
                    if failed {
                        return Ok(());
                    }
                }
            } else if decoder.has_ended() && self.input.buffer.is_empty() {
                if !tokio::time::timeout(NEXT_STREAM_TIME, self.input.fill()).await.unwrap_or(Ok(false))? {
                    return Ok(());
                }
            } else if !self.input.fill().await? {
                if self.input.buffer.is_empty() {
                    return Ok(());
                }
                return Err(Hangup::because("the connection closed in the middle of an Arrow message"));
            }
        }
    }
}

fn one_record_batch(decoder: &mut IpcDecoder, input: &mut bytes::BytesMut) -> Result<Vec<Batch>, FormatError> {
    let mut is_over = false;
    crate::format::collect_bounded(std::iter::from_fn(|| {
        let next = (!is_over).then(|| decoder.next_batch(input).transpose())??;
        is_over = decoder.is_between_batches();
        Some(next)
    }))
}
