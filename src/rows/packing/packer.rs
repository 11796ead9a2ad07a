//! Packs the rows of one batch, looking up each of its names once.
//!
//! A table's row in which nothing is new is written here. All others go to [`pack`], which gives the same words.

use super::pack::pack;
use super::packed::{RowHead, close_trailer, open_trailer};
use crate::rows::label::LabelCode;
use crate::rows::names::dictionary::Dictionary;
use crate::rows::names::vocabulary::Vocabulary;
use crate::rows::read::batch::{Batch, BatchRow, DIRECT_IDS};
use crate::rows::read::cells::{Item, Trailer, TrailerWriter};
use crate::rows::read::rejection::Fault;

const UNKNOWN: u32 = u32::MAX;

/// It notes only what the vocabulary held before a row, so taking that row back leaves its notes true.
pub struct Packer {
    /// The vocabulary's column for each of the batch's names, and its index for each of the batch's text labels.
    columns: Vec<u32>,
    labels: Vec<u32>,
    /// Room for a row's columns.
    row_columns: Vec<u32>,
}

impl Packer {
    pub fn for_batch(batch: &Batch) -> Self {
        let [features, labels] = batch.vocabulary.bounds();
        Self { columns: vec![UNKNOWN; features], labels: vec![UNKNOWN; labels], row_columns: Vec::new() }
    }

    /// As [`pack`], for a row of this batch and always the same `vocabulary`.
    #[inline(always)]
    pub fn pack(
        &mut self,
        row: BatchRow<'_>,
        vocabulary: &mut Vocabulary,
        max_features: usize,
        out: &mut Vec<u32>,
    ) -> Result<(), Fault> {
        if let Some(trailer) = row.trailer {
            let start = out.len();
            if self.write_known(row, trailer, vocabulary, out).is_some() {
                return Ok(());
            }
            out.truncate(start);
        }
        pack(row, vocabulary, max_features, out)
    }

    fn write_known(
        &mut self,
        row: BatchRow<'_>,
        trailer: Trailer<'_>,
        vocabulary: &Vocabulary,
        out: &mut Vec<u32>,
    ) -> Option<()> {
        let label = self.label(row, &vocabulary.labels)?;
        let noted = &mut self.columns[..];
        self.row_columns.resize(row.columns.len(), 0);
        for (found, &column) in self.row_columns.iter_mut().zip(row.columns) {
            *found = look_up(noted, column, row, &vocabulary.features)?;
        }
        let start = out.len();
        RowHead { label, weight: row.weight, time: row.time }.write(self.row_columns.iter().copied(), row.values, out);

        let trailer_start = open_trailer(out, start);
        let mut writer = TrailerWriter::default();
        for item in trailer.items() {
            let mut find = |column: u32| look_up(noted, column, row, &vocabulary.features);
            match item {
                Item::Numbers(columns) => {
                    let first = find(columns.start)?;
                    let end = first + columns.len() as u32;
                    let local = |column: u32| column.wrapping_sub(DIRECT_IDS) as usize;
                    let follow_on =
                        |notes: &[u32]| notes.iter().zip(first..end).fold(true, |so, (a, b)| so & (*a == b));
                    if noted.get(local(columns.start)..local(columns.end)).is_some_and(follow_on) {
                        writer.numbers(first..end, out);
                    } else {
                        for column in columns {
                            writer.number(look_up(noted, column, row, &vocabulary.features)?, out);
                        }
                    }
                }
                Item::Whole { column, number } => writer.whole(find(column)?, number, out),
                Item::NameEnd { column, len } => writer.name_end(find(column)?, len, out),
            }
        }
        close_trailer(out, trailer_start);
        Some(())
    }

    #[inline]
    fn label(&mut self, row: BatchRow<'_>, labels: &Dictionary) -> Option<LabelCode> {
        let Some(local) = row.label?.text_index() else { return row.label };
        let index = self.labels.get_mut(local as usize)?;
        if *index == UNKNOWN {
            *index = labels.column(row.vocabulary.labels.feature(local))?;
        }
        Some(LabelCode::from_text_index(*index))
    }
}

/// The vocabulary's column for one of the batch's, from the notes if it is there.
#[inline(always)]
fn look_up(noted: &mut [u32], column: u32, row: BatchRow<'_>, features: &Dictionary) -> Option<u32> {
    let Some(local) = column.checked_sub(DIRECT_IDS) else { return features.column(row.feature(column)) };
    let note = &mut noted[local as usize];
    if *note == UNKNOWN {
        *note = features.column(row.feature(column))?;
    }
    Some(*note)
}
