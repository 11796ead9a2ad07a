//! Ids and names to dense columns, in order of first appearance. The column of a feature that has been freed goes to
//! the next new one.

use std::fmt;
use std::hash::BuildHasher;

use hashbrown::HashTable;

/// A feature as the user knows it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, serde::Serialize, serde::Deserialize)]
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
    Free,
}

impl Key {
    /// The `column` of a name `column=value`.
    fn table_column(self, names: &str) -> Option<&str> {
        let Feature::Name(name) = self.resolve(names) else { return None };
        Some(name.split_once('=').filter(|(_, text)| !crate::rows::read::nulls::is_null_word(text))?.0)
    }

    fn resolve(self, names: &str) -> Feature<'_> {
        match self {
            Self::Id(id) => Feature::Id(id),
            Self::Name { start, len } => Feature::Name(&names[start..start + len as usize]),
            Self::Free => Feature::Name(""),
        }
    }
}

/// Ids below this skip hashing, for a table of at most 4 MiB.
const SMALL_IDS: u64 = 1 << 20;
const ABSENT: u32 = u32::MAX;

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
    /// The columns that were free when the dictionary was made, rising. The first `reused` have been given out since.
    free: Vec<u32>,
    reused: usize,
    /// 0 unless it was made with free columns.
    len_when_made: usize,
}

impl Dictionary {
    /// The number of columns, free ones included.
    pub fn len(&self) -> usize {
        self.keys.len()
    }

    /// The number of features. It marks how far the dictionary has grown.
    pub fn count(&self) -> usize {
        self.keys.len() - self.free.len() + self.reused
    }

    pub fn name_bytes(&self) -> usize {
        self.names.len()
    }

    /// A free column has the empty name.
    pub fn feature(&self, column: u32) -> Feature<'_> {
        self.keys[column as usize].resolve(&self.names)
    }

    /// What [`Self::feature`] says of each column.
    pub fn features(&self) -> impl ExactSizeIterator<Item = Feature<'_>> {
        self.keys.iter().map(|key| key.resolve(&self.names))
    }

    /// `None` for a free column.
    pub(crate) fn get(&self, column: usize) -> Option<Feature<'_>> {
        self.keys.get(column).filter(|key| !matches!(key, Key::Free)).map(|key| key.resolve(&self.names))
    }

    /// The columns that are not free, with their features.
    pub fn in_use(&self) -> impl Iterator<Item = (usize, Feature<'_>)> {
        (0..self.len()).filter_map(|column| Some((column, self.get(column)?)))
    }

    /// The column that the next new feature gets.
    pub fn next_column(&self) -> usize {
        self.free.get(self.reused).map_or(self.len(), |&column| column as usize)
    }

    /// The columns that have been given out since there were `count` features, rising. With 0, all the columns.
    pub fn added_since(&self, count: usize) -> impl Iterator<Item = usize> {
        let (reused, first_appended) = if count == 0 { (&[][..], 0) } else { self.additions(count) };
        reused.iter().map(|&column| column as usize).chain(first_appended..self.len())
    }

    /// Whether `column` had its feature when there were `count`.
    pub fn had(&self, column: u32, count: usize) -> bool {
        let (reused, first_appended) = self.additions(count);
        (column as usize) < first_appended && reused.binary_search(&column).is_err()
    }

    /// Since there were `count` features: the columns that were reused, and the first that was appended.
    fn additions(&self, count: usize) -> (&[u32], usize) {
        let added = self.count() - count;
        let appended = self.appended().min(added);
        (&self.free[self.reused.saturating_sub(added - appended)..self.reused], self.len() - appended)
    }

    /// How many columns were appended after the free ones ran out.
    fn appended(&self) -> usize {
        self.len() - self.len_when_made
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
        if self.get(guess as usize) == Some(feature) { guess } else { self.intern(feature) }
    }

    /// Whether some feature is a category of the table's column `name`, and no word for a null.
    pub fn has_categories_of(&self, name: &str) -> bool {
        let is_of_name = |&column: &u32| self.keys[column as usize].table_column(&self.names) == Some(name);
        self.first_categories.find(self.hasher.hash_one(name), is_of_name).is_some()
    }

    #[cold]
    fn add(&mut self, feature: Feature<'_>) -> u32 {
        let column = self.next_column();
        if column < self.len() {
            self.reused += 1;
        } else {
            self.keys.push(Key::Free);
        }
        self.set(column as u32, feature);
        column as u32
    }

    /// Gives `feature` a column whose key is free.
    fn set(&mut self, column: u32, feature: Feature<'_>) {
        let Self { keys, names, small_ids, others, first_categories, hasher, .. } = self;
        keys[column as usize] = match feature {
            Feature::Id(id) => Key::Id(id),
            Feature::Name(name) => {
                names.push_str(name);
                Key::Name { start: names.len() - name.len(), len: name.len() as u32 }
            }
        };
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
    }

    /// Says that `column` has this feature, or with `None` is free, as another dictionary's encoding does.
    /// Returns `None` if that contradicts this one.
    pub fn place(&mut self, column: usize, feature: Option<Feature<'_>>) -> Option<()> {
        if column < self.len() && self.get(column) == feature {
            return Some(());
        }
        if feature.is_some_and(|feature| self.column(feature).is_some()) {
            return None;
        }
        // While a whole dictionary is read, its free columns are passed over.
        let is_read_whole = column == self.len() && self.reused == 0;
        match feature {
            Some(feature) if column == self.next_column() => _ = self.add(feature),
            Some(feature) if is_read_whole => {
                self.keys.push(Key::Free);
                self.set(column as u32, feature);
                self.len_when_made = self.len();
            }
            None if is_read_whole => {
                self.keys.push(Key::Free);
                self.free.push(column as u32);
                self.len_when_made = self.len();
            }
            _ => return None,
        }
        Some(())
    }

    /// A copy in which these `columns`, which are rising, are free.
    pub fn without(&self, columns: &[u32]) -> Self {
        let mut kept = Self::default();
        let mut freed = columns.iter().peekable();
        for column in 0..self.len() {
            let is_freed = freed.next_if_eq(&&(column as u32)).is_some();
            kept.place(column, self.get(column).filter(|_| !is_freed)).expect("its features are distinct");
        }
        kept
    }

    /// A copy that can grow as far as this one before any buffer must move.
    pub fn with_room(&self) -> Self {
        let mut copy = self.clone();
        copy.keys.reserve_exact(self.keys.capacity() - self.keys.len());
        copy.names.reserve_exact(self.names.capacity() - self.names.len());
        copy
    }

    /// Adds what `later` has gained since it was a copy of this one.
    pub fn catch_up_with(&mut self, later: &Self) {
        for column in later.added_since(self.count()) {
            self.place(column, later.get(column)).expect("it has only grown");
        }
    }

    /// Forgets the features that were added since there were `count`.
    pub fn truncate(&mut self, count: usize) {
        while self.count() > count {
            let is_appended = self.appended() > 0;
            self.reused -= usize::from(!is_appended);
            let column = if is_appended { self.len() as u32 - 1 } else { self.free[self.reused] };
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
            match std::mem::replace(&mut self.keys[column as usize], Key::Free) {
                Key::Id(id) if id < SMALL_IDS => self.small_ids[id as usize] = ABSENT,
                Key::Name { start, .. } => self.names.truncate(start),
                _ => {}
            }
            self.keys.truncate(self.len() - usize::from(is_appended));
        }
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
        fn freed_columns_are_reused_alike_by_every_copy(
            rounds in prop::collection::vec((prop::collection::vec("[0-9]{1,2}|[a-c=]{0,3}", 0..20), any::<u64>()), 1..6),
        ) {
            let mut dictionary = Dictionary::default();
            for (names, freed_bits) in rounds {
                let mut whole = Vec::new();
                dictionary.encode_from(0, &mut whole);
                let mut read = Dictionary::default();
                prop_assert!(read.extend_encoded(&mut &whole[..]).is_some());
                let mut copy = dictionary.clone();
                let (count, len) = (dictionary.count(), dictionary.len());
                for name in &names {
                    let was_there = copy.column(Feature::parse(name)).is_some();
                    let column = dictionary.intern(Feature::parse(name));
                    prop_assert_eq!(dictionary.had(column, count), was_there);
                }
                prop_assert_eq!(dictionary.len(), len.max(dictionary.count()));

                let mut undone = dictionary.clone();
                undone.truncate(count);
                prop_assert!(undone.in_use().eq(copy.in_use()) && undone.next_column() == copy.next_column());
                let mut additions = Vec::new();
                dictionary.encode_from(count, &mut additions);
                prop_assert!(read.extend_encoded(&mut &additions[..]).is_some());
                copy.catch_up_with(&dictionary);
                prop_assert!(read.in_use().eq(dictionary.in_use()) && copy.in_use().eq(dictionary.in_use()));

                let freed: Vec<u32> = (0..dictionary.len() as u32).filter(|column| freed_bits >> (column % 64) & 1 == 1).collect();
                dictionary = dictionary.without(&freed);
                for (column, feature) in copy.in_use() {
                    let column = Some(column as u32).filter(|column| !freed.contains(column));
                    prop_assert_eq!(dictionary.column(feature), column);
                }
            }
        }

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
            prop_assert!(part.features().eq(whole.features()));
        }
    }
}
