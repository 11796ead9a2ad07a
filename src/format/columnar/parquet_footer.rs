//! A Parquet file's footer, mended where writers and the decoder disagree.

use std::sync::Arc;

use arrow_schema::{DataType, FieldRef, Schema};
use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ArrowReaderOptions};
use parquet::errors::{ParquetError, Result};
use parquet::file::metadata::{ColumnChunkMetaData, ParquetMetaData, ParquetMetaDataReader};
use parquet::file::reader::ChunkReader;

/// One file's last bytes, and the next one's first.
const SEAM: &[u8] = b"PAR1PAR1";
/// How far past the last page a seam is looked for. Further would find one behind a huge footer, and slow every file that has one.
const SEAM_SEARCH_BYTES: u64 = 1 << 20;

/// The footer, with the schema that the writer meant.
pub fn load(input: &impl ChunkReader) -> Result<ArrowReaderMetadata> {
    let mut file = ParquetMetaDataReader::new().parse_and_finish(input)?.into_builder();
    let mut groups = file.take_row_groups();
    for column in groups.iter_mut().flat_map(|group| group.columns_mut()) {
        if has_false_dictionary_offset(column) {
            *column = column.clone().into_builder().set_dictionary_page_offset(None).build()?;
        }
    }
    let file = file.set_row_groups(groups).build();
    refuse_joined_files(input, &file)?;
    ArrowReaderMetadata::try_new(Arc::new(file), ArrowReaderOptions::new())
}

/// Some Java writers put 0 for "none". A dictionary page, if there is one, then lies at the data page offset.
fn has_false_dictionary_offset(column: &ColumnChunkMetaData) -> bool {
    column
        .dictionary_page_offset()
        .is_some_and(|offset| offset <= 0 || (1..offset).contains(&column.data_page_offset()))
}

/// The last of several joined files has a footer that may fit the first one's pages. The rest would go unread.
fn refuse_joined_files(input: &impl ChunkReader, file: &ParquetMetaData) -> Result<()> {
    let end_of = |column: &ColumnChunkMetaData| {
        let start = column.dictionary_page_offset().unwrap_or(column.data_page_offset());
        start.saturating_add(column.compressed_size()).max(0) as u64
    };
    let end =
        file.row_groups().iter().flat_map(|group| group.columns()).map(end_of).max().unwrap_or(0).min(input.len());
    let tail = input.get_bytes(end, (input.len() - end).min(SEAM_SEARCH_BYTES) as usize)?;
    match memchr::memmem::find(&tail, SEAM) {
        Some(_) => Err(ParquetError::General("it is several files joined into one; pass them one by one".into())),
        None => Ok(()),
    }
}

/// The footer with the types that columns are best decoded as.
pub fn for_decoding(metadata: ArrowReaderMetadata) -> ArrowReaderMetadata {
    let fields: Vec<_> = metadata.schema().fields().iter().map(decoded_field).collect();
    let options = ArrowReaderOptions::new().with_schema(Arc::new(Schema::new(fields)));
    ArrowReaderMetadata::try_new(metadata.metadata().clone(), options).unwrap_or(metadata)
}

fn decoded_field(field: &FieldRef) -> FieldRef {
    let kind = match field.data_type() {
        // Views share a dictionary page's text, where plain strings would copy it for every row.
        DataType::Utf8 | DataType::LargeUtf8 => DataType::Utf8View,
        // The decoder cannot make a dictionary of every type.
        DataType::Dictionary(_, values)
            if values.is_primitive() || matches!(**values, DataType::Boolean | DataType::Null) =>
        {
            (**values).clone()
        }
        _ => return field.clone(),
    };
    Arc::new(field.as_ref().clone().with_data_type(kind))
}
