//! When rows leave a window of time. A [`Timeline`] gives the clock, and rows may come late.
//!
//! Invariant: which rows are in the window does not depend on how they were cut into commits. Where later rows
//! prove that some left wrongly, the window is filled again.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};
use std::time::Duration;

use super::timeline::{Timeline, YEAR};
use crate::rows::{Millis, millis};
use crate::spelling::option;
use crate::warnings::Warnings;

/// A row this far ahead of the clock is left out, since it would never grow old. A nearer one is trained on,
/// since it may be the first of a real jump.
const FAR_AHEAD: Millis = 5 * YEAR;
/// A row with no time takes the median of this many times before it, so that one stray cannot misplace it.
const NEIGHBOURS: usize = 3;
const STRAY_TIME: &str = "stray_time";

/// What a window needs to know of a row.
#[derive(Clone, Copy)]
pub struct Dated {
    pub number: u64,
    pub time: Option<Millis>,
    pub arrival: Millis,
}

/// Rows have left the window that belong in it after all.
#[derive(Debug)]
pub struct Misjudged;

pub struct Expiry {
    age: Millis,
    timeline: Timeline,
    clock: Option<Millis>,
    oldest_first: BinaryHeap<Reverse<(Millis, u64)>>,
    /// Of the rows that have left: the newest that was too old, and the oldest that was too far ahead.
    newest_expired: Option<Millis>,
    oldest_too_far: Option<Millis>,
    neighbours: VecDeque<Millis>,
    /// Rows with no time, and when they arrived. They age by that too, but it moves no clock for the others.
    untimed: VecDeque<(Millis, u64)>,
    last_untimed_arrival: Millis,
}

impl Expiry {
    pub fn new(age: Duration) -> Self {
        let age = millis(age);
        Self {
            age,
            timeline: Timeline::new(age),
            clock: None,
            oldest_first: BinaryHeap::new(),
            newest_expired: None,
            oldest_too_far: None,
            neighbours: VecDeque::new(),
            untimed: VecDeque::new(),
            last_untimed_arrival: Millis::MIN,
        }
    }

    fn is_too_old(&self, time: Millis) -> bool {
        self.clock.is_some_and(|clock| clock.saturating_sub(time) >= self.age)
    }

    fn is_too_far(&self, time: Millis) -> bool {
        self.clock.is_some_and(|clock| time.saturating_sub(clock) > FAR_AHEAD)
    }

    /// Takes new rows, and returns the numbers of all that leave. A new `Expiry` never fails.
    pub fn take<Rows: Iterator<Item = Dated>>(&mut self, rows: impl Fn() -> Rows) -> Result<Vec<u64>, Misjudged> {
        for row in rows() {
            if let Some(time) = row.time {
                self.timeline.add(time, row.number);
            }
        }
        self.clock = self.timeline.clock();
        if self.newest_expired.is_some_and(|time| !self.is_too_old(time))
            || self.oldest_too_far.is_some_and(|time| !self.is_too_far(time))
        {
            return Err(Misjudged);
        }
        let mut leaving = Vec::new();
        for row in rows() {
            match row.time {
                Some(time) => self.take_timed(time, row.number, &mut leaving),
                None => self.take_untimed(row, &mut leaving),
            }
        }
        while let Some(&Reverse((time, number))) = self.oldest_first.peek()
            && self.is_too_old(time)
        {
            self.oldest_first.pop();
            self.place(time, number, &mut leaving);
        }
        Ok(leaving)
    }

    fn take_timed(&mut self, time: Millis, number: u64, leaving: &mut Vec<u64>) {
        self.place(time, number, leaving);
        self.neighbours.push_back(time);
        if self.neighbours.len() > NEIGHBOURS {
            self.neighbours.pop_front();
        } else if let Some(time) = self.time_of_neighbours() {
            // The rows before the first times have waited for these.
            for (_, number) in self.untimed.clone() {
                self.place(time, number, leaving);
            }
        }
    }

    fn take_untimed(&mut self, row: Dated, leaving: &mut Vec<u64>) {
        if let Some(time) = self.time_of_neighbours() {
            self.place(time, row.number, leaving);
        }
        self.untimed.push_back((row.arrival, row.number));
        self.last_untimed_arrival = self.last_untimed_arrival.max(row.arrival);
        while let Some(&(arrival, number)) = self.untimed.front()
            && self.last_untimed_arrival.saturating_sub(arrival) >= self.age
        {
            self.untimed.pop_front();
            leaving.push(number);
        }
    }

    fn time_of_neighbours(&mut self) -> Option<Millis> {
        let mut times: [Millis; NEIGHBOURS] = (&*self.neighbours.make_contiguous()).try_into().ok()?;
        times.sort_unstable();
        Some(times[NEIGHBOURS / 2])
    }

    fn place(&mut self, time: Millis, number: u64, leaving: &mut Vec<u64>) {
        if self.is_too_old(time) {
            self.newest_expired = self.newest_expired.max(Some(time));
            leaving.push(number);
        } else if self.is_too_far(time) {
            self.oldest_too_far = Some(self.oldest_too_far.map_or(time, |oldest| oldest.min(time)));
            leaving.push(number);
        } else {
            self.oldest_first.push(Reverse((time, number)));
        }
    }

    /// Lets go of rows that the store has dropped.
    pub fn forget_before(&mut self, first_kept: u64) {
        self.timeline.forget_before(first_kept);
        self.oldest_first.retain(|&Reverse((_, number))| number >= first_kept);
        self.untimed.retain(|&(_, number)| number >= first_kept);
    }

    pub fn warn_of_strays(&self, warnings: &Warnings) {
        let Some(clock) = self.clock else { return };
        let ahead = self.timeline.newest().filter(|&newest| newest > clock);
        for (side, stray) in [("after", ahead), ("before", self.timeline.stray_in_the_past(clock))] {
            let Some(stray) = stray else {
                warnings.withdraw(STRAY_TIME, side);
                continue;
            };
            let message = format_args!(
                "the time {} lies far {side} the bulk of the rows, which end at {}, so {} does not follow it; check {}",
                shown(stray),
                shown(clock),
                option("window"),
                option("time_column")
            );
            warnings.add(STRAY_TIME, side, message);
        }
    }
}

fn shown(time: Millis) -> String {
    chrono::DateTime::from_timestamp_millis(time).map_or_else(|| format!("{time} ms"), |time| time.to_string())
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use proptest::prelude::*;

    use super::*;

    const HOUR: Millis = 3600 * 1000;
    const DAY: Millis = 24 * HOUR;
    const MONTH: Millis = 30 * DAY;

    /// The rows that stay, when they come `block` at a time.
    fn window_in_blocks(times: &[Option<Millis>], age: Millis, block: usize) -> BTreeSet<usize> {
        let new = || Expiry::new(Duration::from_millis(age as u64));
        let dated = |index: usize| Dated { number: index as u64, time: times[index], arrival: 55 * YEAR };
        let mut expiry = new();
        let mut kept = BTreeSet::new();
        for start in (0..times.len()).step_by(block) {
            let end = times.len().min(start + block);
            kept.extend(start..end);
            let leaving = expiry.take(|| (start..end).map(dated)).unwrap_or_else(|Misjudged| {
                expiry = new();
                kept.extend(0..end);
                expiry.take(|| (0..end).map(dated)).unwrap()
            });
            for number in leaving {
                kept.remove(&(number as usize));
            }
        }
        kept
    }

    fn window(times: &[Millis], age: Millis) -> BTreeSet<usize> {
        window_in_blocks(&times.iter().copied().map(Some).collect::<Vec<_>>(), age, 50)
    }

    fn hours(count: Millis) -> Vec<Millis> {
        (0..count).map(|hour| hour * HOUR).collect()
    }

    #[test]
    fn late_rows_leave_by_their_own_time_in_any_order() {
        let mut times = hours(2000);
        times.reverse();
        assert_eq!(window(&times, MONTH), (0..720).collect());
        fastrand::Rng::with_seed(1).shuffle(&mut times);
        assert_eq!(window(&times, MONTH), (0..2000).filter(|&row| times[row] >= 1280 * HOUR).collect());
        let late = hours(1500).into_iter().map(|time| time - YEAR);
        assert_eq!(window(&hours(2000).into_iter().chain(late).collect::<Vec<_>>(), MONTH), (1280..2000).collect());
    }

    #[test]
    fn no_run_of_strays_moves_the_window() {
        for shift in [MONTH, 4 * MONTH, YEAR, 100 * YEAR, -4 * MONTH, -100 * YEAR, Millis::MAX / 2] {
            for (run, at) in [1, 3, 100].into_iter().flat_map(|run| [0, 1000, 1700, 2000].map(|at| (run, at))) {
                let mut times = hours(2000);
                times.splice(at..at, hours(run).into_iter().map(|time| time + 2000 * HOUR + shift));
                let kept = window(&times, MONTH);
                let true_rows = kept.iter().filter(|&&row| (0..2000 * HOUR).contains(&times[row])).count();
                assert_eq!(true_rows, 720, "{run} rows at {at}, off by {shift}");
            }
        }
    }

    #[test]
    fn strays_that_keep_coming_never_add_up_to_a_jump() {
        for spread in [0, YEAR] {
            let stray = |time: Millis| 50 * YEAR + time / HOUR * spread;
            let mixed = hours(20_000).into_iter().map(|time| if time % (20 * HOUR) == 0 { stray(time) } else { time });
            assert_eq!(window(&mixed.collect::<Vec<_>>(), MONTH).len(), 720 - 36);
        }
    }

    #[test]
    fn a_real_jump_is_followed_and_a_return_from_it_too() {
        for jump in [2 * MONTH, 100 * YEAR] {
            let mut times = hours(2300);
            for time in &mut times[2000..] {
                *time += jump;
            }
            assert_eq!(window(&times, MONTH), (2000..2300).collect());
            times.extend((2000..2200).map(|hour| hour * HOUR));
            assert!(window(&times, MONTH).is_superset(&(1480..2000).chain(2300..2500).collect()));
        }
    }

    #[test]
    fn sparse_series_are_exact_at_every_row() {
        let days: Vec<Millis> = (0..60).map(|day| day * DAY).collect();
        let weekdays: Vec<Millis> = days.iter().copied().filter(|time| time / DAY % 7 < 5).collect();
        let years: Vec<Millis> = (0..20).map(|year| year * YEAR).collect();
        for (times, age) in [(&days, 7 * DAY), (&days, HOUR), (&weekdays, 2 * DAY), (&years, 7 * DAY)] {
            for end in 1..times.len() {
                let exact = (0..end).filter(|&row| times[end - 1] - times[row] < age).collect();
                assert_eq!(window(&times[..end], age), exact);
            }
        }
        assert_eq!(window(&[&days[..], &[3 * MONTH; 3]].concat(), 7 * DAY), (53..63).collect());
    }

    #[test]
    fn a_row_with_no_time_ages_with_its_neighbours() {
        let times: Vec<_> = (0..2000).map(|hour| (hour % 100 >= 5).then_some(hour * HOUR)).collect();
        assert_eq!(window_in_blocks(&times, MONTH, 7), (1280..2000).collect());
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(64))]
        #[test]
        fn the_window_is_the_same_however_the_rows_were_cut(
            runs in prop::collection::vec((0..7usize, 1..60usize), 1..12),
            block in 1..40usize,
        ) {
            let shifts = [Some(0), Some(0), Some(MONTH), Some(-MONTH), Some(100 * YEAR), Some(Millis::MIN), None];
            let shifts = runs.iter().flat_map(|&(kind, rows)| std::iter::repeat_n(shifts[kind], rows));
            let times: Vec<_> = shifts.zip(0..).map(|(shift, hour)| Some(shift? + hour * HOUR)).collect();
            let whole = window_in_blocks(&times, 2 * DAY, times.len());
            prop_assert!(!whole.is_empty());
            prop_assert_eq!(window_in_blocks(&times, 2 * DAY, block), whole);
        }
    }
}
