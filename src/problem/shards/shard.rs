//! The rows of one target in this process, each waiting or working, with what the solver keeps for them.
//!
//! Slots stay in store order, so a pass reads memory in order.

use super::slot::Slot;
use crate::parallel;
use crate::problem::arithmetic::kernels::{add_row, score};
use crate::problem::arithmetic::vector::reciprocal;
use crate::problem::duality::rounding::Additions;
use crate::problem::losses::target::Target;
use crate::problem::sample::{Joining, Size};
use crate::problem::sweeps::sweeper::Sweeper;
use crate::rows::{Access, PackedRows, Row, RowRef};

/// Passes are summed in chunks of this many rows, so the result does not depend on the threads.
/// Smaller chunks share the work more evenly, and cost more to hand out.
const CHUNK: usize = 2048;
/// The slots of rows that have left are freed once they are more than one in this many. Sooner would
/// hold less memory, and copy the other slots more often.
const FREE_AT_ONE_IN: usize = 8;
/// Rows that join are listed as new if the working rows are over this many times as many. A larger batch
/// is left to the sweeps' own choice of rows, which spares the list.
const WORKING_PER_NEW_ROW: usize = 10;
/// The working slots are listed while they are no more than one in this many. Beyond that, looking through all
/// the slots costs little beside a sweep.
const LISTED_ONE_IN: usize = 4;

pub struct Shard {
    pub(crate) target: Target,
    pub(crate) slots: Vec<Slot>,
    /// The number of the row in `slots[0]`. Rows are numbered as they are pushed.
    first_number: u64,
    /// Every slot before this one has left.
    first_kept: usize,
    /// No slot before this one waits.
    first_waiting: usize,
    pub(crate) size: Size,
    /// As [`Self::turnover`].
    turnover: u64,
    /// One for each thread that has swept.
    pub(crate) sweepers: Vec<Sweeper>,
    /// Slots that no sweep has visited yet, while they are few beside the rest.
    pub(crate) new: Vec<u32>,
    /// Every working slot, while they are few and none has left.
    pub(crate) members: Option<Vec<u32>>,
    /// The root mean square of the residuals' last move.
    pub(crate) last_move: Option<f64>,
    pub(crate) random: fastrand::Rng,
}

impl Shard {
    pub fn new(target: Target, seed: u64, first_number: u64) -> Self {
        Self {
            target,
            slots: Vec::new(),
            first_number,
            first_kept: 0,
            first_waiting: 0,
            size: Size::default(),
            turnover: 0,
            sweepers: Vec::new(),
            new: Vec::new(),
            members: None,
            last_move: None,
            random: fastrand::Rng::with_seed(seed),
        }
    }

    pub fn size(&self) -> Size {
        self.size
    }

    pub fn target(&self) -> &Target {
        &self.target
    }

    /// The same rows under the same numbers, all waiting, for another target.
    pub fn restarted(&self, rows: &PackedRows, target: Target, seed: u64) -> Self {
        rows.expect(Access::InOrder);
        let mut shard = Self::new(target, seed, self.numbers().start);
        shard.size.stored = self.size.stored;
        shard.slots.extend(self.slots[self.first_kept..].iter().map(|slot| match slot.has_left() {
            true => *slot,
            false => Slot::waiting(slot.row, shard.target.weight(rows.get(slot.row))),
        }));
        shard
    }

    /// The numbers of the oldest row that has not left, and of the next row to be pushed.
    pub fn numbers(&self) -> std::ops::Range<u64> {
        self.first_number + self.first_kept as u64..self.first_number + self.slots.len() as u64
    }

    /// Adds a row that waits for step S5.
    #[inline]
    pub fn push(&mut self, at: RowRef, row: Row<'_>) {
        self.slots.push(Slot::waiting(at, self.target.weight(row)));
        self.size.stored += 1;
    }

    pub fn reserve(&mut self, rows: usize) {
        self.slots.reserve(rows);
    }

    /// Passes over `count` row numbers. The shard must be empty.
    pub fn skip(&mut self, count: u64) {
        debug_assert!(self.slots.is_empty());
        self.first_number += count;
    }

    /// How many rows have joined or left the working sample, ever.
    pub fn turnover(&self) -> u64 {
        self.turnover
    }

    /// Takes a row out, and its dual out of `r`. Returns the row, unless it had already left.
    pub fn evict<'a>(&mut self, number: u64, rows: &'a PackedRows, r: &mut [f64]) -> Option<Row<'a>> {
        let index = number.checked_sub(self.first_number)? as usize;
        let slot = self.slots.get_mut(index).filter(|slot| !slot.has_left())?;
        let row = rows.get(slot.row);
        if slot.is_working() {
            set_dual(slot, 0.0, &self.target, rows, r, &mut self.size.additions);
            self.size.working -= 1;
            self.turnover += 1;
            self.size.weight -= slot.weight();
        }
        self.size.stored -= 1;
        self.members = None;
        slot.leave();
        while self.slots.get(self.first_kept).is_some_and(Slot::has_left) {
            self.first_kept += 1;
        }
        if self.first_kept > self.slots.len() / FREE_AT_ONE_IN {
            self.free_leading_slots();
        }
        Some(row)
    }

    /// Drops the slots before the first that has not left, and moves the indices into the rest.
    fn free_leading_slots(&mut self) {
        let freed = self.first_kept;
        self.slots.drain(..freed);
        self.new.retain(|&index| index >= freed as u32);
        for index in &mut self.new {
            *index -= freed as u32;
        }
        self.first_waiting = self.first_waiting.saturating_sub(freed);
        self.first_number += freed as u64;
        self.first_kept = 0;
    }

    /// Brings `wanted` waiting rows into the working sample.
    pub(crate) fn admit(&mut self, wanted: usize, joining: Joining) {
        let Size { working, stored, .. } = self.size;
        let are_few = WORKING_PER_NEW_ROW * wanted < working;
        let mut members = self.members.take().or_else(|| (working == 0).then(Vec::new));
        members = members.filter(|_| LISTED_ONE_IN * (working + wanted) <= stored);
        self.turnover += wanted as u64;
        self.last_move = None;
        if joining == Joining::Spread && !are_few {
            if wanted < stored - working {
                self.admit_spread(wanted, members.as_mut());
            } else {
                self.admit_all();
            }
        }
        // A stretch that had no waiting row leaves one to be made up.
        match working + wanted - self.size.working {
            0 => self.members = members,
            left => self.admit_in_turn(left, joining == Joining::Oldest, are_few),
        }
        self.first_waiting += self.slots[self.first_waiting..].iter().take_while(|slot| !slot.is_waiting()).count();
    }

    fn admit_all(&mut self) {
        let mut weight = 0.0;
        let mut heaviest = self.size.heaviest;
        for slot in self.slots[self.first_waiting..].iter_mut().filter(|slot| !slot.has_left()) {
            weight += slot.weight() * f64::from(!slot.is_working());
            if slot.weight() > heaviest {
                heaviest = slot.weight();
            }
            slot.admit_if(true);
        }
        self.size = Size { working: self.size.stored, weight: self.size.weight + weight, heaviest, ..self.size };
        self.first_waiting = self.slots.len();
    }

    /// Admits up to `wanted` rows: in each stretch, the first that waits from a random place on, wrapping around.
    fn admit_spread(&mut self, wanted: usize, mut members: Option<&mut Vec<u32>>) {
        let Self { slots, first_waiting, size, random, .. } = self;
        let stretch = (slots.len() - *first_waiting) as f64 / wanted as f64;
        let mut end = *first_waiting;
        let mut joined = *size;
        for number in 1..=wanted {
            let start = end;
            end = slots.len().min(*first_waiting + (number as f64 * stretch) as usize);
            let place = start + ((u64::from(random.u32(..)) * (end - start) as u64) >> u32::BITS) as usize;
            let waits = |&index: &usize| slots[index].is_waiting();
            let Some(index) = (place..end).find(waits).or_else(|| (start..place).find(waits)) else { continue };
            let slot = &mut slots[index];
            slot.admit_if(true);
            joined.working += 1;
            joined.weight += slot.weight();
            if slot.weight() > joined.heaviest {
                joined.heaviest = slot.weight();
            }
            if let Some(members) = &mut members {
                members.push(index as u32);
            }
        }
        *size = joined;
    }

    /// Goes through the slots until `wanted` rows have joined, which are the oldest or else a uniform draw.
    fn admit_in_turn(&mut self, mut wanted: usize, takes_oldest: bool, are_few: bool) {
        let Self { slots, first_waiting, size, new, random, .. } = self;
        let mut waiting = size.stored - size.working;
        let mut weight = 0.0;
        let mut heaviest = size.heaviest;
        size.working += wanted;
        for (index, slot) in (*first_waiting as u32..).zip(&mut slots[*first_waiting..]) {
            if wanted == 0 {
                break;
            }
            // Selection sampling: every set of `wanted` waiting rows is equally likely. It has no
            // branch, which would be a coin toss.
            let below_waiting = (u128::from(random.u64(..)) * waiting as u128) >> u64::BITS;
            let is_drawn = takes_oldest | (below_waiting < wanted as u128);
            let waits = slot.is_waiting();
            let joins = waits & is_drawn;
            slot.admit_if(joins);
            let joined = std::hint::select_unpredictable(joins, slot.weight(), 0.0);
            weight += joined;
            if joined > heaviest {
                heaviest = joined;
            }
            wanted -= usize::from(joins);
            waiting -= usize::from(waits);
            if are_few && joins {
                new.push(index);
            }
        }
        size.weight += weight;
        size.heaviest = heaviest;
    }

    /// The rows that have not left.
    pub fn rows(&self) -> impl Iterator<Item = RowRef> {
        self.slots.iter().filter(|slot| !slot.has_left()).map(|slot| slot.row)
    }

    /// Sums the weight and `r` afresh, under `target`'s class weights. A running sum cannot forget
    /// a huge row without losing the small ones.
    pub fn resum(&mut self, rows: &PackedRows, target: Target, r: &mut [f64]) {
        rows.expect(Access::InOrder);
        r.fill(0.0);
        self.target = target;
        self.size.weight = 0.0;
        self.size.heaviest = 0.0;
        self.size.additions = Additions::default();
        for slot in self.slots.iter_mut().filter(|slot| !slot.has_left()) {
            slot.set_weight(self.target.weight(rows.get(slot.row)));
            if slot.is_working() {
                let dual = std::mem::take(&mut slot.dual);
                set_dual(slot, dual, &self.target, rows, r, &mut self.size.additions);
                self.size.weight += slot.weight();
                self.size.heaviest = self.size.heaviest.max(slot.weight());
            }
        }
    }

    /// Says where the rows with these numbers lie now. They may have changed, so follow it with [`Self::resum`].
    pub fn relocate(&mut self, rows: impl Iterator<Item = (u64, RowRef)>) {
        for (number, at) in rows {
            if let Some(slot) =
                number.checked_sub(self.first_number).and_then(|index| self.slots.get_mut(index as usize))
            {
                slot.row = at;
                slot.residual = f64::NAN;
            }
        }
    }

    /// About `count` of the rows that have not left, from all over.
    pub fn rows_spread_out(&self, count: usize) -> impl Iterator<Item = RowRef> {
        let mut random = fastrand::Rng::with_seed(0);
        let slots = &self.slots[self.first_kept..];
        let picks = std::iter::repeat_with(move || &slots[random.usize(..slots.len())]).take(count.min(slots.len()));
        picks.filter(|slot| !slot.has_left()).map(|slot| slot.row)
    }

    /// A dual for each of [`Self::numbers`], or NaN for a row that is not working.
    pub fn duals(&self) -> impl Iterator<Item = f32> {
        self.slots[self.first_kept..].iter().map(|slot| if slot.is_working() { slot.dual } else { f32::NAN })
    }

    /// Puts back what [`Self::duals`] returned, by row number. Follow it with [`Self::resum`].
    pub fn restore(&mut self, dual_of: impl Fn(u64) -> Option<f32>) {
        self.members = None;
        let (low, high) = self.target.loss.slopes();
        for (number, slot) in (self.first_number..).zip(&mut self.slots).filter(|(_, slot)| slot.is_waiting()) {
            if let Some(dual) = dual_of(number).filter(|&dual| (low..=high).contains(&dual.into())) {
                slot.admit_if(true);
                slot.dual = dual;
                self.size.working += 1;
            }
        }
    }

    /// The mean loss at `x` of the working rows, and of all rows. For reports: it counts no products.
    pub fn peek(&self, rows: &PackedRows, x: &[f64]) -> [f64; 2] {
        let mut sums = [[0.0; 2]; 2];
        for slot in self.slots.iter().filter(|slot| !slot.has_left()) {
            let loss = self.target.loss.value(residual(&self.target, rows.get(slot.row), x));
            for [losses, weights] in &mut sums[usize::from(!slot.is_working())..] {
                *losses += slot.weight() * loss;
                *weights += slot.weight();
            }
        }
        sums.map(|[losses, weights]| losses * reciprocal(weights))
    }

    /// The weighted means of what `each` returns for the working rows, on all threads.
    #[inline]
    pub(crate) fn pass(&mut self, each: impl Fn(&mut Slot, &Target) -> [f64; 3] + Sync) -> [f64; 3] {
        self.pass_by_chunks(|chunk, target| weighted_sums(chunk, |slot| each(slot, target)))
    }

    /// The same, from the weighted sums that `of_chunk` returns for some slots, of which not all may be working.
    #[inline]
    pub(crate) fn pass_by_chunks(&mut self, of_chunk: impl Fn(&mut [Slot], &Target) -> [f64; 3] + Sync) -> [f64; 3] {
        let target = &self.target;
        let chunk_sums = parallel::map(self.slots.chunks_mut(CHUNK), |chunk| of_chunk(chunk, target));
        chunk_sums.iter().fold([0.0; 3], |sums, &chunk| add_weighted(sums, chunk, reciprocal(self.size.weight)))
    }
}

#[inline(always)]
fn add_weighted(sums: [f64; 3], terms: [f64; 3], weight: f64) -> [f64; 3] {
    std::array::from_fn(|at| sums[at] + weight * terms[at])
}

/// The weighted sums of what `each` returns for those of the slots that are working.
#[inline(always)]
pub(crate) fn weighted_sums(slots: &mut [Slot], each: impl Fn(&mut Slot) -> [f64; 3]) -> [f64; 3] {
    let mut sums = [0.0; 3];
    for slot in slots {
        if slot.is_working() {
            sums = add_weighted(sums, each(slot), slot.weight());
        }
    }
    sums
}

#[inline(always)]
pub(crate) fn residual(target: &Target, row: Row<'_>, x: &[f64]) -> f64 {
    let (sign, offset) = target.sign_and_offset(row);
    offset - sign * score(row, x)
}

/// Sets a row's dual, and adds the change in its image to `r`.
#[inline(always)]
pub(crate) fn set_dual(
    slot: &mut Slot,
    dual: f32,
    target: &Target,
    rows: &PackedRows,
    r: &mut [f64],
    additions: &mut Additions,
) {
    if dual != slot.dual {
        let row = rows.get(slot.row);
        let change = f64::from(dual) - f64::from(slot.dual);
        add_row(row, slot.weight() * target.sign_and_offset(row).0 * change, r);
        additions.note(slot.weight() * f64::from(dual));
        slot.dual = dual;
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::problem::Loss;
    use crate::rows::{LabelCode, RowHead, Run};

    fn shard_of(count: usize) -> (Shard, PackedRows) {
        let mut words = Vec::new();
        for index in 0..count {
            let head = RowHead { label: LabelCode::from_number(1.0), weight: (index % 4) as f32, time: None };
            head.write(std::iter::empty(), &[], &mut words);
        }
        let mut rows = PackedRows::default();
        rows.push(Run::in_memory(words, count, 0));
        let target = Target { loss: Loss::Hinge, positive: vec![], class_weights: vec![], evens_lengths: false };
        let mut shard = Shard::new(target, 1, 0);
        for (at, row) in rows.iter_from(0) {
            shard.push(at, row);
        }
        (shard, rows)
    }

    #[test]
    fn a_spread_sample_has_its_share_of_every_part_of_the_store() {
        let (mut shard, _) = shard_of(1000);
        shard.admit(100, Joining::Spread);
        shard.admit(100, Joining::Spread);
        for part in shard.slots.chunks(100) {
            assert!((18..=22).contains(&part.iter().filter(|slot| slot.is_working()).count()));
        }
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(300))]
        #[test]
        fn the_size_and_the_list_are_those_of_the_working_slots(
            count in 1..400usize,
            turns in prop::collection::vec((0.0..1.2f64, 0..4usize, prop::option::weighted(0.3, 0..60u64)), 1..8),
        ) {
            let (mut shard, rows) = shard_of(count);
            for (share, joining, evicted) in turns {
                for number in evicted.into_iter().flat_map(|last| last / 2..=last) {
                    shard.evict(number, &rows, &mut [0.0]);
                }
                let before = shard.size;
                let wanted = (share.min(1.0).powi(3) * (before.stored - before.working) as f64) as usize;
                shard.admit(wanted, [Joining::Oldest, Joining::Uniform, Joining::Spread, Joining::Spread][joining]);
                let working = Vec::from_iter((0..shard.slots.len()).filter(|&index| shard.slots[index].is_working()));
                let weights = || working.iter().map(|&index| shard.slots[index].weight());
                prop_assert_eq!([shard.size.working, working.len()], [before.working + wanted; 2]);
                prop_assert_eq!(shard.size.weight, weights().sum::<f64>());
                prop_assert!(weights().all(|weight| weight <= shard.size.heaviest));
                if let Some(mut members) = shard.members.clone() {
                    members.sort_unstable();
                    prop_assert!(members.into_iter().map(|index| index as usize).eq(working));
                }
            }
        }
    }
}
