//! What a row with an id carries beside its features. It is stored as postcard, with the id first.

use serde::{Deserialize, Serialize};

use crate::rows::label::Label;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Ticket<'a> {
    pub id: &'a str,
    /// They stand for the files and the producers that the row and its labels came from.
    pub marks: Vec<u64>,
    /// `None` unless the row came without its label.
    pub served: Option<Served>,
    /// Whether it replaces the same row under another label.
    pub is_correction: bool,
}

/// What the model said of a row that had no label yet.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Served {
    /// One for each linear function.
    pub scores: Vec<f64>,
    /// In a multiclass task, the [`Served::key`] of each score's class.
    pub classes: Vec<u32>,
    pub interval: Option<(f64, f64)>,
    /// What the history and the forests said of the row. Empty unless features are made.
    pub readings: Vec<u8>,
}

impl Served {
    /// A short stand-in for a name, which does not change when other names come.
    pub fn key(name: &str) -> u32 {
        xxhash_rust::xxh3::xxh3_64(name.as_bytes()) as u32
    }

    /// A class that was not known then could not have won.
    pub fn score_of(&self, class: &Label) -> f64 {
        let key = Self::key(&class.to_string());
        let known = self.classes.iter().zip(&self.scores).find(|(other, _)| **other == key);
        known.map_or_else(|| self.scores.iter().copied().fold(0.0, f64::min).next_down(), |(_, &score)| score)
    }
}

/// The id at the start of an encoded ticket, or of anything that starts with one.
pub fn id_at(bytes: &[u8]) -> Option<&str> {
    postcard::take_from_bytes(bytes).ok().map(|(id, _)| id)
}

/// An id as it is kept. A gap makes pandas write the id 12 as 12.0.
pub fn canonical_id(text: &str) -> &str {
    let text = text.trim();
    let is_whole = |digits: &&str| digits.parse::<i128>().is_ok();
    text.strip_suffix(".0").filter(is_whole).unwrap_or(text)
}
