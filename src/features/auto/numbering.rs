//! Numbers texts from 0, as they come. Published models share the texts, and a new one copies only its own shard.

use std::collections::BTreeMap;
use std::hash::BuildHasher;
use std::sync::Arc;

use foldhash::fast::FixedState;
use serde::{Deserialize, Serialize};

/// More would make each shard quicker to copy, and the list of them slower.
const SHARDS: usize = 512;

type Numbers = BTreeMap<Arc<str>, u32>;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(from = "Numbers", into = "Numbers")]
pub struct Numbering {
    /// Empty until there is a text.
    shards: Arc<Vec<Arc<Numbers>>>,
    len: usize,
}

fn shard_of(text: &str) -> usize {
    FixedState::default().hash_one(text) as usize % SHARDS
}

impl Numbering {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn get(&self, text: &str) -> Option<u32> {
        self.shards.get(shard_of(text))?.get(text).copied()
    }

    /// The text's number. `None` if it is new, and there are `most` already.
    pub fn add(&mut self, text: &str, most: usize) -> Option<u32> {
        let known = self.get(text);
        if known.is_some() || self.len >= most {
            return known;
        }
        let number = self.len as u32;
        self.insert(text.into(), number);
        Some(number)
    }

    fn insert(&mut self, text: Arc<str>, number: u32) {
        let shards = Arc::make_mut(&mut self.shards);
        if shards.is_empty() {
            shards.resize(SHARDS, Arc::default());
        }
        Arc::make_mut(&mut shards[shard_of(&text)]).insert(text, number);
        self.len += 1;
    }
}

impl From<Numbers> for Numbering {
    fn from(numbers: Numbers) -> Self {
        let mut numbering = Self::default();
        for (text, number) in numbers {
            numbering.insert(text, number);
        }
        numbering
    }
}

impl From<Numbering> for Numbers {
    fn from(numbering: Numbering) -> Self {
        numbering.shards.iter().flat_map(|shard| Self::clone(shard)).collect()
    }
}
