//! From a batch's row, under the user's names, to a packed row, under a vocabulary's columns.

use super::batch::BatchRow;
use super::cells::{Item, Trailer, TrailerWriter};
use super::conform::Known;
use super::dictionary::Dictionary;
use super::label::LabelCode;
use super::limits;
use super::packed::{RowHead, attach_trailer};
use super::rejection::{Cause, Fault};
use super::vocabulary::Vocabulary;
use crate::spelling::option;

/// Appends a labelled row to `out`, adding what is new in it to `vocabulary`.
/// After a fault both are as they were.
#[inline]
pub fn pack(
    row: BatchRow<'_>,
    vocabulary: &mut Vocabulary,
    max_features: usize,
    out: &mut Vec<u32>,
) -> Result<(), Fault> {
    let start = out.len();
    let mark = vocabulary.mark();
    let known_features = vocabulary.features.count();
    write(row, vocabulary, out)?;
    if vocabulary.features.count() == known_features {
        return Ok(());
    }

    let undo = |vocabulary: &mut Vocabulary, out: &mut Vec<u32>| {
        vocabulary.truncate(mark);
        out.truncate(start);
    };
    let known = Known { features: &vocabulary.features, count: known_features, is_number: |_| true };
    if let Some(conformed) = known.conform(row) {
        undo(vocabulary, out);
        conformed?.rows().try_for_each(|row| write(row, vocabulary, out))?;
    }
    let features = &vocabulary.features;
    let is_too_large = features.count() > max_features || features.name_bytes() > limits::ALL_NAMES_BYTES;
    if is_too_large && features.count() > known_features {
        undo(vocabulary, out);
        return Err(too_many_features(max_features));
    }
    Ok(())
}

#[inline(always)]
fn write(row: BatchRow<'_>, vocabulary: &mut Vocabulary, out: &mut Vec<u32>) -> Result<(), Fault> {
    let mut label = row.label.ok_or_else(Fault::no_label)?;
    if let Some(index) = label.text_index() {
        label = LabelCode::from_text_index(vocabulary.labels.intern(row.vocabulary.labels.feature(index)));
    }
    let head = RowHead { label, weight: row.weight, time: row.time };
    let features = &mut vocabulary.features;
    match row.trailer {
        None => head.write(row.entries().map(|(feature, _)| features.intern(feature)), row.values, out),
        Some(trailer) => write_from_table(row, head, trailer, features, out),
    }
    Ok(())
}

/// The trailer goes first, so that a table's numbers get columns that follow each other.
fn write_from_table(
    row: BatchRow<'_>,
    head: RowHead,
    trailer: Trailer<'_>,
    features: &mut Dictionary,
    out: &mut Vec<u32>,
) {
    let start = out.len();
    let mut writer = TrailerWriter::default();
    let mut next = 0;
    let mut intern = |column: u32| {
        let interned = features.intern_near(row.feature(column), next);
        next = interned + 1;
        interned
    };
    for item in trailer.items() {
        match item {
            Item::Numbers(columns) => columns.for_each(|column| writer.number(intern(column), out)),
            Item::Whole { column, number } => writer.whole(intern(column), number, out),
            Item::NameEnd { column, len } => writer.name_end(intern(column), len, out),
        }
    }
    let len = out.len() - start;
    head.write(row.columns.iter().map(|&column| intern(column)), row.values, out);
    attach_trailer(out, start, len);
}

#[cold]
fn too_many_features(max_features: usize) -> Fault {
    Cause::Limit.fault(format!(
        "the row's new features would pass the limit of {max_features} distinct features ({}), \
         or of 1 GiB of names",
        option("max_features")
    ))
}
