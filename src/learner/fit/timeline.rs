//! The clock of a stream: the newest time that the bulk of its rows bears out.
//!
//! The clock follows from the rows and their order alone, however they were cut into commits. It is read by
//! walking up through the times. A usual step is taken at once. A longer leap is taken only if the rows beyond it
//! are enough to make up for those that it would push out of the window.

use std::collections::BTreeMap;

use crate::rows::Millis;

/// Times are counted in this many buckets to a window. More would see smaller leaps, and take longer to walk.
const BUCKETS_PER_WINDOW: Millis = 32;
/// A step is usual if it is at most this many times as long as `PRECEDENTS` of the last `STEPS_RECALLED`.
/// That lets nights and weekends pass.
const STEP_FACTOR: Millis = 3;
const PRECEDENTS: usize = 3;
const STEPS_RECALLED: usize = 64;
/// A step of more windows than this is no precedent, or a few strays would vouch for the next.
const LONGEST_PRECEDENT: Millis = 8;
/// A leap needs this many rows, and one for every `LOST_PER_WITNESS` that it pushes out, but no more than those.
/// More witnesses would outlast longer runs of strays, and follow a real jump later.
const FEW_WITNESSES: u64 = 32;
const LOST_PER_WITNESS: u64 = 8;
/// The walk covers this many of the newest rows, or one in `WALKED_ONE_IN`, and then `RUN_UP` buckets more.
/// A longer walk would see past more strays, and slow every commit of a sparse series.
const WALKED_ROWS: u64 = 2048;
const WALKED_ONE_IN: u64 = 16;
const RUN_UP: usize = 2 * STEPS_RECALLED;
/// The oldest rows are called strays only if they are at most one in this many, and this long before the rest.
const STRAY_ONE_IN: u64 = 10;
pub const YEAR: Millis = 366 * 24 * 3600 * 1000;

/// Rows that are close in time.
#[derive(Clone, Copy)]
struct Bucket {
    rows: u64,
    oldest: Millis,
    newest: Millis,
    /// Turns count the rows as they came. These are of the first row, the last, and the first at `newest`.
    first_turn: u64,
    last_turn: u64,
    newest_turn: u64,
    /// The store's number for the last row.
    last_number: u64,
}

impl Bucket {
    fn join(self, other: Self) -> Self {
        Self {
            rows: self.rows + other.rows,
            oldest: self.oldest.min(other.oldest),
            newest: self.newest.max(other.newest),
            first_turn: self.first_turn.min(other.first_turn),
            last_turn: self.last_turn.max(other.last_turn),
            newest_turn: if other.newest > self.newest { other.newest_turn } else { self.newest_turn },
            last_number: self.last_number.max(other.last_number),
        }
    }

    fn step_to(self, later: Self) -> Millis {
        later.oldest.saturating_sub(self.newest)
    }
}

pub struct Timeline {
    age: Millis,
    buckets: BTreeMap<Millis, Bucket>,
    rows: u64,
    turns: u64,
    /// Where the last row went.
    last_key: Millis,
}

impl Timeline {
    pub fn new(age: Millis) -> Self {
        Self { age, buckets: BTreeMap::new(), rows: 0, turns: 0, last_key: 0 }
    }

    fn width(&self) -> Millis {
        (self.age / BUCKETS_PER_WINDOW).max(1)
    }

    pub fn add(&mut self, time: Millis, number: u64) {
        self.rows += 1;
        self.turns += 1;
        self.last_key = time.div_euclid(self.width());
        let turn = self.turns;
        let row = Bucket {
            rows: 1,
            oldest: time,
            newest: time,
            first_turn: turn,
            last_turn: turn,
            newest_turn: turn,
            last_number: number,
        };
        self.buckets.entry(self.last_key).and_modify(|bucket| *bucket = bucket.join(row)).or_insert(row);
    }

    pub fn forget_before(&mut self, first_kept: u64) {
        self.buckets.retain(|_, bucket| bucket.last_number >= first_kept);
        self.rows = self.buckets.values().map(|bucket| bucket.rows).sum();
    }

    pub fn newest(&self) -> Option<Millis> {
        self.buckets.values().next_back().map(|bucket| bucket.newest)
    }

    /// The oldest time, if it is of a few rows that lie further before the rest than those are spread.
    pub fn stray_in_the_past(&self, clock: Millis) -> Option<Millis> {
        let mut buckets = self.buckets.values().copied().take(RUN_UP);
        let mut early = buckets.next()?;
        for next in buckets.take_while(|next| next.oldest <= clock) {
            if early.step_to(next) > YEAR.max(self.age).max(clock.saturating_sub(next.oldest)) {
                return (early.rows <= self.rows / STRAY_ONE_IN).then_some(early.oldest);
            }
            early = early.join(next);
        }
        None
    }

    pub fn clock(&self) -> Option<Millis> {
        let walked = self.buckets_to_walk();
        let (&first, mut rest) = walked.split_first()?;
        let unwalked = self.rows - walked.iter().map(|bucket| bucket.rows).sum::<u64>();
        let mut believed = vec![first];
        let mut bulk = Bucket { rows: first.rows + unwalked, ..first };
        while let Some(&next) = rest.first() {
            let mut count = 1;
            let mut group = next;
            let is_leap = !self.is_usual(bulk.step_to(next), &believed);
            while is_leap && rest.get(count).is_some_and(|&more| self.is_usual(group.step_to(more), &believed)) {
                group = group.join(rest[count]);
                count += 1;
            }
            if !is_leap || self.bears_out(group, bulk, &believed) {
                believed.extend(&rest[..count]);
                bulk = bulk.join(group);
            }
            rest = &rest[count..];
        }
        Some(bulk.newest)
    }

    /// Oldest first. They reach back to the last row, in case the stream has returned from a long run of strays.
    fn buckets_to_walk(&self) -> Vec<Bucket> {
        let wanted = WALKED_ROWS.max(self.rows / WALKED_ONE_IN);
        let mut newest_first = self.buckets.iter().rev();
        let mut walked = Vec::new();
        let mut rows = 0;
        for (&key, &bucket) in newest_first.by_ref() {
            walked.push(bucket);
            rows += bucket.rows;
            if rows >= wanted && key <= self.last_key {
                break;
            }
        }
        walked.extend(newest_first.take(RUN_UP).map(|(_, &bucket)| bucket));
        walked.reverse();
        walked
    }

    fn is_usual(&self, step: Millis, believed: &[Bucket]) -> bool {
        let recalled = believed.windows(2).rev().take(STEPS_RECALLED).map(|pair| pair[0].step_to(pair[1]));
        let mut precedents = recalled
            .filter(|&earlier| earlier / LONGEST_PRECEDENT <= self.age && earlier.saturating_mul(STEP_FACTOR) >= step);
        step <= 2 * self.width() || precedents.nth(PRECEDENTS - 1).is_some()
    }

    /// Whether the clock should leap from `bulk` to `group`.
    fn bears_out(&self, group: Bucket, bulk: Bucket, believed: &[Bucket]) -> bool {
        let is_within = |bucket: &Bucket, clock: Millis| clock.saturating_sub(bucket.newest) < self.age;
        let window = believed.iter().rev().take_while(|bucket| is_within(bucket, bulk.newest));
        let lost: u64 = window.filter(|bucket| !is_within(bucket, group.newest)).map(|bucket| bucket.rows).sum();
        let witnesses = lost.min(FEW_WITNESSES + lost / LOST_PER_WITNESS);
        let has_left_the_bulk = self.turns - bulk.last_turn >= witnesses;
        // If the old clock has run on since the group began, the rows that came meanwhile speak against the leap.
        let others = (self.turns + 1 - group.first_turn).saturating_sub(group.rows);
        let against = if bulk.newest_turn > group.first_turn { others } else { 0 };
        has_left_the_bulk || group.rows >= bulk.rows.min(witnesses + against)
    }
}
