//! A hash of all that a row says. It is the same in any batch and in the store, whatever columns its names have there.

use xxhash_rust::xxh3::xxh3_64;

use crate::rows::label::LabelCode;
use crate::rows::names::dictionary::Feature;
use crate::rows::names::vocabulary::Vocabulary;
use crate::rows::packing::packed::Row;
use crate::rows::read::batch::{Batch, BatchRow, DIRECT_IDS};
use crate::rows::read::cells::{Item, Trailer};
use crate::rows::time::Millis;

// Stand where a feature's name does, for the other parts of a row.
const LABEL: u64 = 0x9e37_79b9_7f4a_7c15;
const WEIGHT: u64 = 0xc2b2_ae3d_27d4_eb4f;
const TIME: u64 = 0x1656_67b1_9e37_79f9;
/// Keeps a value of 0 from making a product 0.
const SALT: u64 = 0xd6e8_feb8_6659_fd93;

/// Two hashes in one. Sums of these do not depend on the order of their terms.
#[inline(always)]
pub fn mix(name: u64, value: u64) -> u64 {
    let product = u128::from(name) * u128::from(value.wrapping_mul(LABEL) ^ SALT);
    product as u64 ^ (product >> 64) as u64
}

pub fn id_digest(id: &str) -> u64 {
    xxh3_64(id.as_bytes())
}

fn feature_digest(feature: Feature<'_>) -> u64 {
    match feature {
        Feature::Id(id) => mix(TIME, id),
        Feature::Name(name) => xxh3_64(name.as_bytes()),
    }
}

/// Digests the rows of one vocabulary.
pub struct Digester<'a> {
    vocabulary: &'a Vocabulary,
    /// The column that stands for the vocabulary's first feature. Those below are ids.
    first_column: u32,
    /// For each feature, or 0 until it is needed.
    names: Vec<u64>,
    /// Most rows have the trailer of the row before.
    last_trailer: (Vec<u32>, u64),
}

impl<'a> Digester<'a> {
    pub fn of_store(vocabulary: &'a Vocabulary) -> Self {
        Self { vocabulary, first_column: 0, names: vec![0; vocabulary.features.len()], last_trailer: (Vec::new(), 0) }
    }

    pub fn of_batch(batch: &'a Batch) -> Self {
        Self { first_column: DIRECT_IDS, ..Self::of_store(&batch.vocabulary) }
    }

    pub fn read(&mut self, row: BatchRow<'_>) -> u64 {
        let mut sum = self.head(row.label, row.weight, row.time).wrapping_add(self.trailer(row.trailer));
        for (&column, &value) in row.columns.iter().zip(row.values) {
            sum = sum.wrapping_add(self.entry(column, value));
        }
        sum.wrapping_add(row.id.map_or(0, id_digest))
    }

    /// Of a row that has no id.
    pub fn stored(&mut self, row: Row<'_>) -> u64 {
        let mut sum = self.head(Some(row.label()), row.weight(), row.time()).wrapping_add(self.trailer(row.trailer()));
        row.for_each(|column, value| sum = sum.wrapping_add(self.entry(column as u32, value as f32)));
        sum
    }

    #[inline(always)]
    fn name(&mut self, column: u32) -> u64 {
        let Some(own) = column.checked_sub(self.first_column) else {
            return feature_digest(Feature::Id(column.into()));
        };
        let name = &mut self.names[own as usize];
        if *name == 0 {
            *name = feature_digest(self.vocabulary.features.feature(own));
        }
        *name
    }

    #[inline(always)]
    fn entry(&mut self, column: u32, value: f32) -> u64 {
        if value == 0.0 { 0 } else { mix(self.name(column), value.to_bits().into()) }
    }

    fn head(&self, label: Option<LabelCode>, weight: f32, time: Option<Millis>) -> u64 {
        let text = |code: LabelCode| id_digest(&code.decode(&self.vocabulary.labels).to_string());
        let label = label.map_or(0, |code| mix(LABEL, code.number().map_or_else(|| text(code), f64::to_bits)));
        let time = time.map_or(0, |time| mix(TIME, time as u64));
        label.wrapping_add(time).wrapping_add(mix(WEIGHT, weight.to_bits().into()))
    }

    /// Tells a 0 from a null, and large whole numbers from each other.
    fn trailer(&mut self, trailer: Option<Trailer<'_>>) -> u64 {
        let trailer = trailer.unwrap_or(Trailer(&[]));
        // Not `!=`: memcmp takes a slow path for the dangling pointer of an empty slice.
        if !trailer.0.iter().eq(&self.last_trailer.0) {
            let item = |item| match item {
                Item::Numbers(columns) => columns.map(|column| self.name(column)).fold(0, u64::wrapping_add),
                Item::Whole { column, number } => mix(!self.name(column), number as u64),
                Item::NameEnd { .. } => 0,
            };
            self.last_trailer.1 = trailer.items().map(item).fold(0, u64::wrapping_add);
            trailer.0.clone_into(&mut self.last_trailer.0);
        }
        self.last_trailer.1
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;
    use crate::format::{Purpose, TableOptions, parse_lines};
    use crate::rows::pack;

    #[test]
    fn rows_that_differ_in_anything_differ_in_their_digests_and_keep_them_in_a_store() {
        let lines = [
            r#"{"label":1,"a":1,"b":2}"#,
            r#"{"label":1,"a":2,"b":1}"#,
            r#"{"label":0,"a":1,"b":2}"#,
            r#"{"label":"no","a":1,"b":2}"#,
            r#"{"label":1,"a":1,"b":2,"c":0}"#,
            r#"{"label":1,"a":1,"b":2,"d":"x"}"#,
            r#"{"label":1,"a":1,"b":2,"weight":2}"#,
            r#"{"label":1,"a":1,"b":2,"time":"2024-01-01"}"#,
            r#"{"label":1,"a":4000000000001}"#,
            r#"{"label":1,"a":4000000000002}"#,
            "1 1:1 2:2",
            "1 1:2 2:1",
        ];
        let parse = |text: &str| parse_lines(Purpose::Learn, text.as_bytes(), 0, &TableOptions::default(), |_, _| ());
        let together = parse(&lines.join("\n"));
        let mut digester = Digester::of_batch(&together);
        let digests: Vec<u64> = together.rows().map(|row| digester.read(row)).collect();
        assert_eq!(digests.iter().collect::<HashSet<_>>().len(), lines.len());

        let mut vocabulary = Vocabulary::default();
        for (line, digest) in lines.iter().zip(digests).rev() {
            let alone = parse(line);
            let row = alone.rows().next().unwrap();
            let mut words = Vec::new();
            pack(row, &mut vocabulary, 100, &mut words).unwrap();
            assert_eq!(Digester::of_batch(&alone).read(row), digest, "{line}");
            assert_eq!(Digester::of_store(&vocabulary).stored(Row::at(&words)), digest, "{line}");
        }
    }
}
