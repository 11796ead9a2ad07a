//! The two dictionaries that go with packed rows.

use super::dictionary::Dictionary;

/// How far a [`Vocabulary`] had grown at some moment: its number of features, then of text labels.
pub type Mark = [usize; 2];

/// What packed rows need to be understood: their features, and their text labels.
#[derive(Clone, Debug, Default)]
pub struct Vocabulary {
    pub features: Dictionary,
    pub labels: Dictionary,
}

impl Vocabulary {
    pub fn mark(&self) -> Mark {
        [self.features.count(), self.labels.count()]
    }

    /// The numbers of columns and of text labels, which a row's must lie below.
    pub fn bounds(&self) -> [usize; 2] {
        [self.features.len(), self.labels.len()]
    }

    /// Forgets what was added since the mark.
    pub fn truncate(&mut self, [features, labels]: Mark) {
        self.features.truncate(features);
        self.labels.truncate(labels);
    }

    /// Appends what was added since the mark, in its file form.
    pub fn encode_from(&self, [features, labels]: Mark, out: &mut Vec<u8>) {
        self.features.encode_from(features, out);
        self.labels.encode_from(labels, out);
    }

    /// Takes in what [`Self::encode_from`] wrote. `None` if that contradicts this vocabulary.
    pub fn extend_encoded(&mut self, input: &mut &[u8]) -> Option<()> {
        self.features.extend_encoded(input)?;
        self.labels.extend_encoded(input)
    }
}
