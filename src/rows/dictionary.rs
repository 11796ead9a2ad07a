//! Ids and names to dense columns, in order of first appearance.

use std::fmt;
use std::hash::BuildHasher;

use bytes::{Buf, BufMut};
use hashbrown::HashTable;

/// A feature as the user knows it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Feature<'a> {
    Id(u64),
    Name(&'a str),
}

impl<'a> Feature<'a> {
    /// A name that spells an id is that id, so `7` is one feature in every format and export.
    pub fn parse(text: &'a str) -> Self {
        // The parser alone would also take `+7` and `007`.
        let is_plain = text == "0" || text.starts_with(|first| matches!(first, '1'..='9'));
        if is_plain && let Ok(id) = text.parse() { Self::Id(id) } else { Self::Name(text) }
    }
}

impl fmt::Display for Feature<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Id(id) => id.fmt(f),
            Self::Name(name) => name.fmt(f),
        }
    }
}

#[derive(Clone, Copy, Debug)]
enum Key {
    Id(u64),
    Name { start: usize, len: u32 },
}

impl Key {
    /// The `column` of a name `column=value`.
    fn table_column(self, names: &str) -> Option<&str> {
        let Feature::Name(name) = self.resolve(names) else { return None };
        Some(name.split_once('=').filter(|(_, text)| !super::nulls::is_null_word(text))?.0)
    }

    fn resolve(self, names: &str) -> Feature<'_> {
        match self {
            Self::Id(id) => Feature::Id(id),
            Self::Name { start, len } => Feature::Name(&names[start..start + len as usize]),
        }
    }
}

/// Ids below this skip hashing, for a table of at most 4 MiB.
const SMALL_IDS: u64 = 1 << 20;
const ABSENT: u32 = u32::MAX;
/// In the file form, this stands in place of a name's length.
const ID_FOLLOWS: u16 = u16::MAX;

/// Maps features to columns. Everything lies in flat buffers, so a clone is a few block copies.
#[derive(Clone, Debug, Default)]
pub struct Dictionary {
    keys: Vec<Key>,
    names: String,
    small_ids: Vec<u32>,
    others: HashTable<u32>,
    /// For each name that stands before an `=`, the first column that has it.
    first_categories: HashTable<u32>,
    hasher: foldhash::fast::RandomState,
}

impl Dictionary {
    pub fn len(&self) -> usize {
        self.keys.len()
    }

    pub fn name_bytes(&self) -> usize {
        self.names.len()
    }

    pub fn feature(&self, column: u32) -> Feature<'_> {
        self.keys[column as usize].resolve(&self.names)
    }

    /// The features of column `start` and later ones.
    pub fn features_from(&self, start: usize) -> impl ExactSizeIterator<Item = Feature<'_>> {
        self.keys[start..].iter().map(|key| key.resolve(&self.names))
    }

    #[inline(always)]
    pub fn column(&self, feature: Feature<'_>) -> Option<u32> {
        match feature {
            Feature::Id(id) if id < SMALL_IDS => self.small_ids.get(id as usize).copied().filter(|&c| c != ABSENT),
            _ => self.hashed_column(feature),
        }
    }

    fn hashed_column(&self, feature: Feature<'_>) -> Option<u32> {
        self.others.find(self.hasher.hash_one(feature), |&column| self.feature(column) == feature).copied()
    }

    /// The column of `feature`, which is added if it is new.
    #[inline(always)]
    pub fn intern(&mut self, feature: Feature<'_>) -> u32 {
        match self.column(feature) {
            Some(column) => column,
            None => self.add(feature),
        }
    }

    /// The same, but quicker if the column is `guess`.
    #[inline]
    pub fn intern_near(&mut self, feature: Feature<'_>, guess: u32) -> u32 {
        if (guess as usize) < self.len() && self.feature(guess) == feature { guess } else { self.intern(feature) }
    }

    /// Whether some feature is a category of the table's column `name`, and no word for a null.
    pub fn has_categories_of(&self, name: &str) -> bool {
        let is_of_name = |&column: &u32| self.keys[column as usize].table_column(&self.names) == Some(name);
        self.first_categories.find(self.hasher.hash_one(name), is_of_name).is_some()
    }

    #[cold]
    fn add(&mut self, feature: Feature<'_>) -> u32 {
        let Self { keys, names, small_ids, others, first_categories, hasher } = self;
        let column = keys.len() as u32;
        keys.push(match feature {
            Feature::Id(id) => Key::Id(id),
            Feature::Name(name) => {
                names.push_str(name);
                Key::Name { start: names.len() - name.len(), len: name.len() as u32 }
            }
        });
        match feature {
            Feature::Id(id) if id < SMALL_IDS => {
                small_ids.resize(small_ids.len().max(id as usize + 1), ABSENT);
                small_ids[id as usize] = column;
            }
            _ => {
                let rehash = |&column: &u32| hasher.hash_one(keys[column as usize].resolve(names));
                others.insert_unique(hasher.hash_one(feature), column, rehash);
            }
        }
        let table_column = |&column: &u32| keys[column as usize].table_column(names);
        if let Some(name) = table_column(&column) {
            let rehash = |column: &u32| hasher.hash_one(table_column(column).unwrap_or_default());
            first_categories
                .entry(hasher.hash_one(name), |other| table_column(other) == Some(name), rehash)
                .or_insert(column);
        }
        column
    }

    /// Forgets every column from `len` on.
    pub fn truncate(&mut self, len: usize) {
        while self.keys.len() > len {
            let column = self.keys.len() as u32 - 1;
            let hash = self.hasher.hash_one(self.feature(column));
            if let Ok(entry) = self.others.find_entry(hash, |&other| other == column) {
                entry.remove();
            }
            if let Some(name) = self.keys[column as usize].table_column(&self.names)
                && let Ok(entry) =
                    self.first_categories.find_entry(self.hasher.hash_one(name), |&other| other == column)
            {
                entry.remove();
            }
            match self.keys.pop() {
                Some(Key::Id(id)) if id < SMALL_IDS => self.small_ids[id as usize] = ABSENT,
                Some(Key::Name { start, .. }) => self.names.truncate(start),
                _ => {}
            }
        }
    }

    /// Appends the columns from `start` on in their file form: `start` and a count as `u32`, then
    /// for each a `u16` length and that much UTF-8, or `u16::MAX` and a `u64` id.
    pub fn encode_from(&self, start: usize, out: &mut Vec<u8>) {
        out.put_u32_le(start as u32);
        out.put_u32_le((self.len() - start) as u32);
        for feature in self.features_from(start) {
            match feature {
                Feature::Id(id) => {
                    out.put_u16_le(ID_FOLLOWS);
                    out.put_u64_le(id);
                }
                Feature::Name(name) => {
                    out.put_u16_le(name.len() as u16);
                    out.put_slice(name.as_bytes());
                }
            }
        }
    }

    /// Reads what [`Self::encode_from`] wrote, calling `each` with every column and its feature.
    pub fn decode<'a>(input: &mut &'a [u8], mut each: impl FnMut(usize, Feature<'a>) -> Option<()>) -> Option<()> {
        let start = input.try_get_u32_le().ok()? as usize;
        let count = input.try_get_u32_le().ok()? as usize;
        for column in start..start + count {
            let feature = match input.try_get_u16_le().ok()? {
                ID_FOLLOWS => Feature::Id(input.try_get_u64_le().ok()?),
                len => Feature::Name(str::from_utf8(input.split_off(..usize::from(len))?).ok()?),
            };
            each(column, feature)?;
        }
        Some(())
    }

    /// Takes in encoded columns, some of which may be known. `None` if they contradict these.
    pub fn extend_encoded(&mut self, input: &mut &[u8]) -> Option<()> {
        Self::decode(input, |column, feature| (self.intern(feature) as usize == column).then_some(()))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn only_a_plain_number_is_an_id() {
        assert_eq!(Feature::parse("0"), Feature::Id(0));
        assert_eq!(Feature::parse("18446744073709551615"), Feature::Id(u64::MAX));
        for name in ["007", "+7", "7a", "", "18446744073709551616"] {
            assert_eq!(Feature::parse(name), Feature::Name(name));
        }
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(64))]
        #[test]
        fn columns_survive_truncation_and_encoding(
            names in prop::collection::vec("[0-9]{1,2}|[1-9][0-9]{12}|[a-cé]{0,3}", 0..60),
            keep in 0..40usize,
        ) {
            let mut whole = Dictionary::default();
            let columns: Vec<u32> = names.iter().map(|name| whole.intern(Feature::parse(name))).collect();
            let mut part = whole.clone();
            part.truncate(keep);
            for (name, &column) in names.iter().zip(&columns) {
                prop_assert_eq!(part.column(Feature::parse(name)), ((column as usize) < keep).then_some(column));
            }
            let mut encoded = Vec::new();
            whole.encode_from(part.len() / 2, &mut encoded);
            prop_assert!(part.extend_encoded(&mut &encoded[..]).is_some());
            prop_assert!(part.features_from(0).eq(whole.features_from(0)));
        }
    }
}
