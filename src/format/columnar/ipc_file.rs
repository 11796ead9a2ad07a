//! Arrow IPC files, which are read as the stream that their footer describes.

use arrow_ipc::reader::read_footer_length;
use arrow_ipc::{Block, Footer, MessageHeader, root_as_footer};
use bytes::Bytes;

use super::guard::guarded;
use super::ipc::IPC_MARKER;
use crate::format::error::FormatError;
use crate::format::files::stream::Stream;

/// An Arrow file, unlike a stream, starts with this.
pub const FILE_MAGIC: &[u8] = b"ARROW1\0\0";
/// An end marker and padding take no more than this, between the last message and the footer.
const PADDING_BYTES: usize = 128;

/// Not every writer leaves a stream between the magic word and the footer, though the format asks for it.
pub fn file_as_stream(file: Bytes) -> Result<Stream, FormatError> {
    guarded("Arrow file", || -> Result<_, Box<dyn std::error::Error>> {
        let (body, trailer) = file.split_last_chunk().ok_or("it is cut short")?;
        let footer_start = body.len().checked_sub(read_footer_length(*trailer)?).ok_or("it is cut short")?;
        let (content, footer_bytes) = body.split_at(footer_start);
        let footer = root_as_footer(footer_bytes).map_err(|error| error.to_string())?;
        let mut stream = schema_message(&footer, footer_bytes).ok_or("it has no schema")?;
        let mut end = 0;
        for block in footer.dictionaries().into_iter().chain(footer.recordBatches()).flatten() {
            // Blocks that overlap could make a small file into a huge stream.
            let has_room = stream.len() < 2 * file.len();
            let message =
                message_at(content, block).filter(|_| has_room).ok_or("its footer does not fit its content")?;
            stream.extend_from_slice(message);
            end = end.max(block.offset() as usize + message.len());
        }
        if content.len() - end > PADDING_BYTES && memchr::memmem::find(&content[1..], FILE_MAGIC).is_some() {
            return Err("it is several files joined into one; pass them one by one".into());
        }
        Ok(Box::new(std::io::Cursor::new(stream)) as Stream)
    })
}

fn message_at<'a>(file: &'a [u8], block: &Block) -> Option<&'a [u8]> {
    let len = (block.metaDataLength() as usize).checked_add(block.bodyLength() as usize)?;
    file.get(block.offset() as usize..)?.get(..len)
}

/// A message that holds the footer's bytes, and points at the schema among them. A schema that is
/// encoded anew would number its dictionaries from 0, whatever ids the file gave them.
fn schema_message(footer: &Footer<'_>, footer_bytes: &[u8]) -> Option<Vec<u8>> {
    // A FlatBuffers `Message`: the place of its table, the vtable, and the table.
    const VTABLE_AT: u32 = 4;
    const TABLE_AT: u32 = 16;
    const HEADER_FIELD_AT: u32 = 20;
    const FOOTER_AT: u32 = 32;
    // The sizes of the vtable and the table; the places of `version`, `header_type` and `header`; padding.
    const VTABLE: [u16; 6] = [10, 12, 8, 10, 4, 0];

    let schema_at = FOOTER_AT + footer.schema()?._tab.loc() as u32;
    let mut header = Vec::from(TABLE_AT.to_le_bytes());
    header.extend(VTABLE.into_iter().flat_map(u16::to_le_bytes));
    header.extend((TABLE_AT - VTABLE_AT).to_le_bytes());
    header.extend((schema_at - HEADER_FIELD_AT).to_le_bytes());
    header.extend(footer.version().0.to_le_bytes());
    header.push(MessageHeader::Schema.0);
    header.resize(FOOTER_AT as usize, 0);
    header.extend_from_slice(footer_bytes);
    header.resize(header.len().next_multiple_of(8), 0);
    Some([&IPC_MARKER[..], &(header.len() as u32).to_le_bytes(), &header].concat())
}
