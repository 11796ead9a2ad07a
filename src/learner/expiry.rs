//! When rows leave a window of time. Its clock is the latest time in the data, and rows may come late.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::time::Duration;

use crate::rows::Millis;

/// A leap of the clock this long may be a typing error, which would empty the window for good.
const SUSPECT_LEAP: Millis = 366 * 24 * 3600 * 1000;
/// It is believed once this many rows in a row make it.
const WITNESSES: usize = 3;

pub struct Expiry {
    age: Millis,
    clock: Option<Millis>,
    oldest_first: BinaryHeap<Reverse<(Millis, u64)>>,
    suspects: Vec<(Millis, u64)>,
}

impl Expiry {
    pub fn new(age: Duration) -> Self {
        Self {
            age: age.as_millis().try_into().unwrap_or(Millis::MAX),
            clock: None,
            oldest_first: BinaryHeap::new(),
            suspects: Vec::new(),
        }
    }

    fn is_suspect(&self, time: Millis) -> bool {
        self.clock.is_none_or(|clock| time.saturating_sub(clock) > SUSPECT_LEAP.max(self.age))
    }

    pub fn push(&mut self, time: Millis, number: u64) {
        self.suspects.push((time, number));
        if self.is_suspect(time) {
            if self.suspects.len() < WITNESSES {
                return;
            }
            self.suspects.sort_unstable();
            self.clock = Some(self.suspects[WITNESSES / 2].0);
        }
        while let Some((time, number)) = self.suspects.pop() {
            // A row from the far future counts as a row of today.
            let time = self.clock.filter(|_| self.is_suspect(time)).unwrap_or(time);
            self.clock = self.clock.max(Some(time));
            self.oldest_first.push(Reverse((time, number)));
        }
    }

    /// The number of a row that has become too old.
    pub fn pop_expired(&mut self) -> Option<u64> {
        let &Reverse((time, number)) = self.oldest_first.peek()?;
        (self.clock?.saturating_sub(time) >= self.age).then(|| self.oldest_first.pop()).map(|_| number)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn expired(times: &[Millis]) -> Vec<u64> {
        let mut expiry = Expiry::new(Duration::from_millis(10));
        times.iter().zip(0..).for_each(|(&time, number)| expiry.push(time, number));
        let mut numbers: Vec<u64> = std::iter::from_fn(|| expiry.pop_expired()).collect();
        numbers.sort_unstable();
        numbers
    }

    #[test]
    fn late_rows_leave_by_their_own_time() {
        assert_eq!(expired(&[100, 105, 101, 111, 90, 104]), [0, 2, 4]);
    }

    #[test]
    fn one_row_from_the_far_future_does_not_empty_the_window() {
        const FAR: Millis = 2 * SUSPECT_LEAP;
        assert_eq!(expired(&[100, 101, 102, FAR, 103]), [0; 0]);
        assert_eq!(expired(&[FAR, 101, 102, 103, 200]), [0, 1, 2, 3]);
        assert_eq!(expired(&[100, 101, 102, FAR, FAR, FAR]), [0, 1, 2]);
    }
}
