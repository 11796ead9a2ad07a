//! From a batch's row, under the user's names, to a packed row, under a vocabulary's columns.

use super::packed::{NARROW_COLUMNS, RowHead, attach_trailer};
use crate::rows::label::LabelCode;
use crate::rows::limits;
use crate::rows::names::dictionary::{Dictionary, Feature};
use crate::rows::names::vocabulary::Vocabulary;
use crate::rows::read::batch::BatchRow;
use crate::rows::read::cells::{Item, Trailer, TrailerWriter};
use crate::rows::read::conform::Known;
use crate::rows::read::rejection::{Cause, Fault};
use crate::spelling::option;

/// Appends a labelled row to `out`, adding what is new in it to `vocabulary`.
/// After a fault both are as they were.
#[inline(always)]
pub fn pack(
    row: BatchRow<'_>,
    vocabulary: &mut Vocabulary,
    max_features: usize,
    out: &mut Vec<u32>,
) -> Result<(), Fault> {
    if pack_plain(row, vocabulary, out) { Ok(()) } else { pack_any(row, vocabulary, max_features, out) }
}

/// Appends a sparse row of known features whose ids and columns are all narrow. Says whether it was one.
#[inline(always)]
fn pack_plain(row: BatchRow<'_>, vocabulary: &Vocabulary, out: &mut Vec<u32>) -> bool {
    let Some(label) = row.label.filter(|label| label.text_index().is_none()) else { return false };
    if row.is_from_table() || row.columns.last().is_some_and(|&greatest| greatest >= NARROW_COLUMNS) {
        return false;
    }
    let head = RowHead { label, weight: row.weight, time: row.time };
    head.write_narrow(|columns| look_up_narrow(row.columns, &vocabulary.features, columns), row.values, out)
}

/// Finds the columns of narrow `ids`, and says whether all are there and narrow too.
// On its own, and with ids that plainly need no hashing, the loop stays in registers.
#[inline(never)]
fn look_up_narrow(ids: &[u32], features: &Dictionary, columns: &mut [u16]) -> bool {
    let mut bits = 0;
    for (place, &id) in columns.iter_mut().zip(ids) {
        let column = features.column(Feature::Id((id % NARROW_COLUMNS).into())).unwrap_or(u32::MAX);
        *place = column as u16;
        bits |= column;
    }
    bits < NARROW_COLUMNS
}

#[inline(never)]
fn pack_any(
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

#[cfg(test)]
proptest::proptest! {
    #![proptest_config(crate::testing::seeded(16))]
    #[test]
    fn the_short_way_gives_the_same_words(
        text in "([01] (2 )?[|]( (6553[4-7]|[1-9]|a):[12]){0,5}\n){40}",
        earlier in proptest::sample::select(&[0, 65_530][..]),
    ) {
        let mut vocabulary = Vocabulary::default();
        for id in 0..earlier {
            vocabulary.features.intern(Feature::Id(100_000 + id));
        }
        let mut other = vocabulary.clone();
        let [mut short, mut long] = [Vec::new(), Vec::new()];
        for row in crate::testing::batch(&text, 0).rows() {
            pack(row, &mut vocabulary, usize::MAX, &mut short).unwrap();
            pack_any(row, &mut other, usize::MAX, &mut long).unwrap();
        }
        proptest::prop_assert_eq!(short, long);
    }
}
