//! The numbers of the rows that are gone from among the others.
//!
//! The store never gives a row another number. A learner counts only the rows that are left, so that a window or a
//! sample is what it would have been without the others.

#[derive(Clone, Debug, Default)]
pub struct Gaps {
    /// How many lay among the rows that retention has dropped.
    pub dropped: u64,
    /// The others, rising.
    numbers: Vec<u64>,
}

impl Gaps {
    /// How many lie among the kept rows.
    pub fn kept(&self) -> u64 {
        self.numbers.len() as u64
    }

    pub fn total(&self) -> u64 {
        self.dropped + self.kept()
    }

    /// The number that a row has if the gaps are not counted.
    pub fn rank(&self, number: u64) -> u64 {
        (number - self.numbers.partition_point(|&gap| gap < number) as u64).saturating_sub(self.dropped)
    }

    pub fn extend(&mut self, numbers: &[u64]) {
        let Some(least) = numbers.iter().min() else { return };
        let unmoved = self.numbers.partition_point(|gap| gap < least);
        self.numbers.extend(numbers);
        self.numbers[unmoved..].sort();
    }

    /// What [`Self::dropped`] would be after [`Self::drop_before`].
    pub fn before(&self, first_kept: u64) -> u64 {
        first_kept - self.rank(first_kept)
    }

    pub fn drop_before(&mut self, first_kept: u64) {
        self.dropped += self.numbers.drain(..self.numbers.partition_point(|&gap| gap < first_kept)).len() as u64;
    }
}
