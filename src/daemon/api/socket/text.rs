//! A connection that sends lines.

use std::time::Instant;

use bytes::Buf;

use super::hangup::Hangup;
use super::replies::{Line, Reply, say};
use super::session::Session;
use crate::daemon::ingest::inlet::Inlet;
use crate::format::{Note, Purpose, line_too_long, parse_lines, reject_unlabelled};
use crate::model::{Model, Task, write_score};
use crate::rows::{Batch, Cause, Rejection, limits};

/// Lines handled at once. It bounds the replies in the making, and how long other connections wait.
const CHUNK_LINES: usize = 1024;

impl Session<'_> {
    pub(super) async fn read_text(&mut self) -> Result<(), Hangup> {
        // The buffer holds no line end before `searched`.
        let mut searched = 0;
        let mut discarding = false;
        loop {
            let mut ends = memchr::memchr_iter(b'\n', &self.input.buffer[searched..]).map(|end| searched + end + 1);
            if let Some(end) = if discarding { ends.next() } else { ends.take(CHUNK_LINES).last() } {
                let chunk = self.input.buffer.split_to(end);
                if !std::mem::take(&mut discarding) {
                    self.take_lines(&chunk).await?;
                }
                searched = 0;
                if !self.input.buffer.is_empty() {
                    tokio::task::yield_now().await;
                }
                continue;
            }
            searched = self.input.buffer.len();
            if searched > limits::LINE_BYTES || discarding {
                self.input.buffer.advance(std::mem::take(&mut searched));
                if !std::mem::replace(&mut discarding, true) {
                    let mut batch = Batch::empty(self.place + 1);
                    batch.rejections.push(line_too_long().at(batch.end));
                    self.answer(batch, &[], b"", Instant::now()).await?;
                }
            }
            if !self.input.fill().await? {
                return self.refuse_unfinished_line();
            }
        }
    }

    /// A client that died looks the same as one that left off its last newline, so the line is never
    /// stored and never counts as a producer's.
    fn refuse_unfinished_line(&self) -> Result<(), Hangup> {
        let line = self.input.buffer.trim_ascii();
        if line.is_empty() {
            return Ok(());
        }
        let fault =
            Cause::Truncated.fault("the connection closed in the middle of a line; end every line with a newline");
        let rejection = Rejection {
            place: self.place + 1,
            fault,
            text: String::from_utf8_lossy(&line[..line.len().min(4096)]).into_owned(),
        };
        self.socket.rejections.record(Inlet::Socket, &self.name, std::slice::from_ref(&rejection));
        Err(Hangup::because(rejection.fault))
    }

    async fn take_lines(&mut self, chunk: &[u8]) -> Result<(), Hangup> {
        let started = Instant::now();
        let mut notes = Vec::new();
        let purpose = if self.acks_only { Purpose::Learn } else { Purpose::Score };
        let batch =
            parse_lines(purpose, chunk, self.place, &self.socket.table, |place, note| notes.push((place, note)));
        self.answer(batch, &notes, chunk, started).await?;
        if notes.iter().any(|(_, note)| *note == Note::Save) {
            self.outbox.send(Reply::Checkpoint).await?;
        }
        Ok(())
    }

    async fn answer(
        &mut self,
        mut batch: Batch,
        notes: &[(u64, Note)],
        chunk: &[u8],
        started: Instant,
    ) -> Result<(), Hangup> {
        if self.acks_only {
            // With no score to give, a row with no label would vanish in silence.
            reject_unlabelled(&mut batch);
            let through = batch.end;
            let rejections = batch.rejections.len();
            let ticket = self.submit(vec![batch]).await;
            return self.outbox.send(Reply::Ack { through, rejections, ticket }).await;
        }
        let model = self.socket.models.served();
        let (text, lines) = score(&model, &batch, notes, chunk);
        model.serve(&mut batch);
        self.socket.metrics.count_scored(Inlet::Socket, batch.len(), started);
        let reply = if self.producer.is_some()
            || !batch.rejections.is_empty()
            || lines.iter().any(|line| line.is_stored)
        {
            Reply::Scores { text, lines, is_producer: self.producer.is_some(), ticket: self.submit(vec![batch]).await }
        } else {
            self.place = batch.end;
            Reply::Text(text)
        };
        self.outbox.send(reply).await
    }
}

/// The reply to each line of `chunk`, in order.
fn score(model: &Model, batch: &Batch, notes: &[(u64, Note)], chunk: &[u8]) -> (Vec<u8>, Vec<Line>) {
    let mut text = Vec::with_capacity(12 * batch.len());
    let mut lines = Vec::with_capacity(batch.len());
    let mut rows = batch.rows().peekable();
    let mut rejections = batch.rejections.iter().peekable();
    let mut notes = notes.iter().peekable();
    loop {
        let next = [
            rows.peek().map(|row| row.place),
            rejections.peek().map(|rejection| rejection.place),
            notes.peek().map(|note| note.0),
        ];
        let Some(place) = next.into_iter().flatten().min() else { return (text, lines) };
        let row = rows.next_if(|row| row.place == place);
        let note = notes.next_if(|note| note.0 == place).map(|note| &note.1);
        if let Some(rejection) = rejections.next_if(|rejection| rejection.place == place) {
            say(&mut text, format_args!("error: {}", rejection.fault));
        } else if note != Some(&Note::Save) {
            // A line that is only a comment is scored as a row with no features.
            match row.map_or_else(|| Ok(model.score_entries(std::iter::empty())), |row| model.score(row)) {
                Ok(prediction) => {
                    match prediction.class.filter(|_| model.info.task == Task::Multiclass) {
                        Some(class) => text.extend_from_slice(class.to_string().as_bytes()),
                        None => write_score(prediction.score, &mut text),
                    }
                    if let Some(Note::Tag(tag)) = note {
                        text.push(b' ');
                        text.extend_from_slice(&chunk[tag.clone()]);
                    }
                    text.push(b'\n');
                }
                Err(fault) => say(&mut text, format_args!("error: {fault}")),
            }
        }
        lines.push(Line { place, end: text.len() as u32, is_stored: row.is_some_and(|row| row.is_kept()) });
    }
}
