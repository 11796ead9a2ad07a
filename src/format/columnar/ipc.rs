//! Arrow IPC streams, one after another. Each message's size is checked before the decoder allocates for it.

use std::io::Read;

use arrow_array::RecordBatch;
use arrow_buffer::Buffer;
use arrow_ipc::reader::StreamDecoder;
use arrow_ipc::{Message, root_as_message};
use bytes::BytesMut;

use super::guard::guarded;
use crate::format::error::FormatError;
use crate::format::options::{Purpose, TableOptions};
use crate::format::table::{BATCH_ROWS, BATCH_VALUES, Converter};
use crate::rows::{Batch, limits};

/// Every message starts with this.
pub const IPC_MARKER: [u8; 4] = [0xff; 4];
const FORMAT: &str = "Arrow IPC stream";
/// The marker, and the length of the message's header.
const PREFIX_BYTES: usize = 8;
/// A local file may hold a whole table in one message, but a larger claim than this is damage.
const LOCAL_MESSAGE_BYTES: usize = 16 << 30;
/// The least that a decoded value is taken to need. A null takes no bytes in a message.
const MIN_VALUE_BYTES: usize = 4;
/// Larger reads look at an unfinished message less often, and hold more that is not needed yet.
const READ_BYTES: u64 = 1 << 20;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    /// It starts a stream, even if the last one was never ended.
    Schema,
    Data,
    End,
}

struct MessageSize {
    kind: Kind,
    len: usize,
    values: usize,
    dictionary_bytes: usize,
}

/// Turns the bytes of a stream into batches as they arrive.
pub struct IpcDecoder {
    decoder: StreamDecoder,
    converter: Converter,
    /// Whether the limits for input from the network apply.
    limited: bool,
    /// What is left of the last record batch, and how many of its rows make one of ours.
    rest: Option<(RecordBatch, usize)>,
    /// Dictionaries stay in memory for the whole stream, so their sizes add up.
    dictionary_bytes: usize,
    ended: bool,
}

impl IpcDecoder {
    /// Rows are numbered from `after + 1`.
    pub fn for_socket(options: &TableOptions, after: u64) -> Self {
        let mut converter = Converter::new(options, Purpose::Learn, Vec::new());
        converter.rows = after;
        Self::new(converter, true)
    }

    fn new(converter: Converter, limited: bool) -> Self {
        Self { decoder: StreamDecoder::new(), converter, limited, rest: None, dictionary_bytes: 0, ended: false }
    }

    /// Whether the last message was a stream's end marker. Another stream may follow it.
    pub fn has_ended(&self) -> bool {
        self.ended
    }

    /// Whether the last batch returned was the end of one of the sender's record batches.
    pub fn is_between_batches(&self) -> bool {
        self.rest.is_none()
    }

    /// Whether `input` starts with a whole message.
    pub fn has_message(&self, input: &[u8]) -> Result<bool, FormatError> {
        Ok(self.next_message(input)?.is_some())
    }

    /// The next batch, taking whole messages from the front of `input`. `None` asks for more input.
    pub fn next_batch(&mut self, input: &mut BytesMut) -> Result<Option<Batch>, FormatError> {
        while self.rest.is_none() {
            let Some(MessageSize { kind, len, values, dictionary_bytes }) = self.next_message(input)? else {
                return Ok(None);
            };
            let mut message = Buffer::from(input.split_to(len).freeze());
            self.ended = kind == Kind::End;
            if kind != Kind::Data {
                self.forget_stream();
            }
            if self.ended {
                continue;
            }
            self.dictionary_bytes += dictionary_bytes;
            if let Some(table) = guarded(FORMAT, || self.decoder.decode(&mut message))? {
                let rows = (BATCH_VALUES.saturating_mul(table.num_rows()) / values.max(1)).clamp(1, BATCH_ROWS);
                self.rest = Some((table, rows));
            }
        }
        let Some((table, step)) = self.rest.take() else { return Ok(None) };
        let rows = step.min(table.num_rows());
        self.rest = (rows < table.num_rows()).then(|| (table.slice(rows, table.num_rows() - rows), step));
        let needed = self.converter.plan(&table.schema())?;
        let table = guarded(FORMAT, || table.slice(0, rows).project(&needed))?;
        self.converter.convert(&table).map(Some)
    }

    /// Each stream has its own columns and dictionaries. Only the rows' numbers go on.
    fn forget_stream(&mut self) {
        self.decoder = StreamDecoder::new();
        self.dictionary_bytes = 0;
        self.converter.forget_plan();
    }

    /// Measures the first message, once all of it is there.
    fn next_message(&self, input: &[u8]) -> Result<Option<MessageSize>, FormatError> {
        if self.ended && input.iter().zip(IPC_MARKER).any(|(&byte, marker)| byte != marker) {
            return Err(FormatError::malformed(FORMAT, "its end is followed by bytes that are not another stream"));
        }
        let Some((prefix, rest)) = input.split_first_chunk::<PREFIX_BYTES>() else { return Ok(None) };
        if prefix[..4] != IPC_MARKER {
            return Err(FormatError::malformed(FORMAT, "a message does not start with the continuation marker"));
        }
        let header_len = u32::from_le_bytes([prefix[4], prefix[5], prefix[6], prefix[7]]) as usize;
        if header_len == 0 {
            return Ok(Some(MessageSize { kind: Kind::End, len: PREFIX_BYTES, values: 0, dictionary_bytes: 0 }));
        }
        self.check(header_len, limits::REQUEST_BYTES, "an Arrow message")?;
        let Some((header, rest)) = rest.split_at_checked(header_len) else { return Ok(None) };
        let message = root_as_message(header).map_err(|error| FormatError::malformed(FORMAT, error))?;
        let body_len = usize::try_from(message.bodyLength()).map_err(|error| FormatError::malformed(FORMAT, error))?;
        self.check(body_len, limits::REQUEST_BYTES, "an Arrow message")?;
        let Some(body) = rest.get(..body_len) else { return Ok(None) };
        let (bytes, values) = decoded_size(&message, body);
        let is_delta = message.header_as_dictionary_batch().is_some_and(|dictionary| dictionary.isDelta());
        self.check(
            bytes.saturating_add(self.dictionary_bytes),
            limits::DECOMPRESSED_BYTES,
            "a decompressed Arrow message",
        )?;
        Ok(Some(MessageSize {
            kind: if message.header_as_schema().is_some() { Kind::Schema } else { Kind::Data },
            len: PREFIX_BYTES + header_len + body_len,
            values,
            dictionary_bytes: if is_delta { bytes } else { 0 },
        }))
    }

    fn check(&self, bytes: usize, limit: usize, what: &'static str) -> Result<(), FormatError> {
        let limit = if self.limited { limit } else { LOCAL_MESSAGE_BYTES };
        if bytes > limit { Err(FormatError::TooLarge { what, limit }) } else { Ok(()) }
    }
}

/// The bytes that a message will take once decoded, and how many values it holds.
fn decoded_size(message: &Message<'_>, body: &[u8]) -> (usize, usize) {
    let table = message.header_as_record_batch().or_else(|| message.header_as_dictionary_batch()?.data());
    let Some(table) = table else { return (0, 0) };
    let size = |declared: i64| usize::try_from(declared).unwrap_or(0);
    let lengths = table.nodes().into_iter().flatten().map(|node| size(node.length()));
    let values = lengths.fold(size(table.length()), usize::saturating_add);
    let mut bytes = body.len();
    if table.compression().is_some() {
        // A compressed buffer starts with its full length.
        let full_length = |at: i64| Some(size(i64::from_le_bytes(*body.get(size(at)..)?.first_chunk()?)));
        let buffers = table.buffers().into_iter().flatten().filter(|buffer| buffer.length() > 0);
        bytes = buffers.filter_map(|buffer| full_length(buffer.offset())).fold(bytes, usize::saturating_add);
    }
    (bytes.max(values.saturating_mul(MIN_VALUE_BYTES)), values)
}

/// Batches from a file or a request that holds a stream.
pub(crate) struct IpcBatches<R> {
    input: R,
    buffer: BytesMut,
    decoder: IpcDecoder,
}

impl<R: Read> IpcBatches<R> {
    pub fn new(input: R, converter: Converter, limit: Option<usize>) -> Self {
        Self { input, buffer: BytesMut::new(), decoder: IpcDecoder::new(converter, limit.is_some()) }
    }

    fn read(&mut self) -> Result<Option<Batch>, FormatError> {
        loop {
            if let Some(batch) = self.decoder.next_batch(&mut self.buffer)? {
                return Ok(Some(batch));
            }
            let mut more = self.input.by_ref().take(READ_BYTES);
            if std::io::copy(&mut more, &mut bytes::BufMut::writer(&mut self.buffer))? == 0 {
                let cut_short = FormatError::malformed(FORMAT, "it ends inside a message");
                return if self.buffer.is_empty() { Ok(None) } else { Err(cut_short) };
            }
        }
    }
}

impl<R: Read> Iterator for IpcBatches<R> {
    type Item = Result<Batch, FormatError>;

    fn next(&mut self) -> Option<Self::Item> {
        self.read().transpose()
    }
}
