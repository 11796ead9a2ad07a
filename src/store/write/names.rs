//! A store's vocabulary, and which of its features are in use.

use foldhash::HashSet;

use crate::rows::{Feature, Freed, Label, LabelCode, LastUse, Mark, Piece, Vocabulary};

#[derive(Default)]
pub struct Names {
    /// It includes what the staged rows have added.
    pub vocabulary: Vocabulary,
    /// At least the encoded length of the committed vocabulary.
    pub encoded_len: usize,
    /// Kept up to date only under retention.
    pub last_use: LastUse,
    /// How often features have been freed.
    pub freeings: u64,
    /// The columns that were freed last, until they are asked for.
    freed: Option<Vec<u32>>,
}

impl Names {
    pub fn new(vocabulary: Vocabulary) -> Self {
        let mut names = Self { vocabulary, ..Self::default() };
        names.encoded_len = names.added_since([0, 0]).len();
        names
    }

    /// What the vocabulary has gained since it was of size `mark`, encoded.
    pub fn added_since(&self, mark: Mark) -> Vec<u8> {
        let mut bytes = Vec::new();
        self.vocabulary.encode_from(mark, &mut bytes);
        bytes
    }

    /// What such `additions` add to the length of the whole.
    pub fn growth(&self, additions: &[u8]) -> usize {
        additions.len() - self.added_since(self.vocabulary.mark()).len()
    }

    pub fn free(&mut self, Freed { columns, features }: Freed) {
        self.vocabulary.features = features;
        self.encoded_len = self.added_since([0, 0]).len();
        self.freed = Some(columns);
        self.freeings += 1;
    }

    /// The features that have been freed since the last call. Call it after each step that can free some.
    pub fn take_freed(&mut self) -> Option<Freed> {
        Some(Freed { columns: self.freed.take()?, features: self.vocabulary.features.clone() })
    }

    /// Takes the text labels that none of the `live` rows has out of the next base. No row may be staged after this.
    pub fn free_unused_labels(&mut self, live: &[Piece]) {
        let used: HashSet<LabelCode> = live.iter().flat_map(Piece::rows).map(|(_, row)| row.label()).collect();
        let labels = &self.vocabulary.labels;
        let is_used = |name: Feature<'_>| {
            LabelCode::find(&Label::Text(name.to_string()), labels).is_some_and(|code| used.contains(&code))
        };
        let unused: Vec<u32> = labels.in_use().filter(|&(_, name)| !is_used(name)).map(|(at, _)| at as u32).collect();
        self.vocabulary.labels = labels.without(&unused);
    }
}
