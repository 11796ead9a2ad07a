//! Most rows repeat a label of their batch, and need no second look.

use std::hash::BuildHasher;

use crate::rows::LabelCode;

/// More would keep more classes apart, and take longer to clear for a batch of one row.
const PLACES: usize = 64;

/// Each label has one place, where it puts out any other. So looking for one needs no search, whose branches
/// would be as hard to predict as the labels.
pub struct RecentLabels([Option<LabelCode>; PLACES]);

impl RecentLabels {
    pub fn new() -> Self {
        Self([None; PLACES])
    }

    #[inline]
    pub fn contains(&self, label: LabelCode) -> bool {
        self.0[place(label)] == Some(label)
    }

    /// Says whether the label was absent.
    #[inline]
    pub fn insert(&mut self, label: LabelCode) -> bool {
        let is_absent = !self.contains(label);
        if is_absent {
            self.0[place(label)] = Some(label);
        }
        is_absent
    }
}

#[inline]
fn place(label: LabelCode) -> usize {
    foldhash::quality::FixedState::default().hash_one(label) as usize % PLACES
}
