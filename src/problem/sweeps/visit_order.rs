//! Which slots a sweep visits, and in what order.

use crate::problem::shards::slot::Slot;

/// Slots are dealt to threads in blocks of 2 to this power. Smaller blocks give each thread a fairer
/// mix of sorted rows, and shorter stretches of memory.
const BLOCK_BITS: u32 = 10;
/// The order is random among runs of this many neighbours, and then within groups of that many
/// visits. A group fits the processor's cache, and a store larger than memory is read in long pieces.
const RUN: usize = 256;
const GROUP: usize = 1 << 15;
/// Up to this many visits the runs are shorter, which mixes sorted rows better, and saves them passes.
const MANY_VISITS: usize = 1 << 20;
const SHORT_RUN: usize = 16;
/// A draw may hit a row that is not working. This many tries for each row wanted bound the cost when
/// most are not, at the price of fewer visits.
const TRIES_PER_DRAW: usize = 4;

/// One thread's part of a shard's slots.
pub struct ThreadSlots<'a> {
    blocks: Vec<&'a mut [Slot]>,
    /// A block holds 2 to this power slots.
    bits: u32,
}

impl<'a> ThreadSlots<'a> {
    /// Deals out blocks of slots to `parts` threads in turn.
    pub fn deal(slots: &'a mut [Slot], parts: usize) -> Vec<Self> {
        let bits = if parts == 1 { u32::BITS } else { BLOCK_BITS };
        let mut dealt: Vec<Self> = (0..parts).map(|_| Self { blocks: Vec::new(), bits }).collect();
        for (index, block) in slots.chunks_mut(1 << bits).enumerate() {
            dealt[index % parts].blocks.push(block);
        }
        dealt
    }

    #[inline(always)]
    pub fn get(&self, index: u32) -> &Slot {
        &self.blocks[index as usize >> self.bits][index as usize & ((1 << self.bits) - 1)]
    }

    #[inline(always)]
    pub fn get_mut(&mut self, index: u32) -> &mut Slot {
        &mut self.blocks[index as usize >> self.bits][index as usize & ((1 << self.bits) - 1)]
    }

    fn len(&self) -> usize {
        self.blocks.iter().map(|block| block.len()).sum()
    }
}

/// A row that the next round of a sweep will visit.
#[derive(Clone, Copy, Default)]
pub struct PlannedVisit {
    /// Its index in the thread's slots.
    pub slot: u32,
    /// As [`crate::problem::losses::dual_rule::DualRule::slack`], after the last visit.
    pub slack: f32,
}

pub struct VisitOrder {
    pub visits: Vec<PlannedVisit>,
    random: fastrand::Rng,
}

impl VisitOrder {
    pub fn new(seed: u64) -> Self {
        Self { visits: Vec::new(), random: fastrand::Rng::with_seed(seed) }
    }

    /// Takes the working rows that are `wanted`, shuffled. Returns how many rows are working.
    #[inline(always)]
    pub fn choose(
        &mut self,
        slots: &ThreadSlots<'_>,
        members: Option<&[u32]>,
        wanted: impl Fn(&Slot) -> bool,
    ) -> usize {
        self.visits.clear();
        let working = match members {
            Some(members) => self.take_listed(slots, members, wanted),
            None => self.take_working(slots, wanted),
        };
        if self.visits.len() > MANY_VISITS {
            self.random.shuffle(self.visits.as_chunks_mut::<RUN>().0);
        } else {
            self.random.shuffle(self.visits.as_chunks_mut::<SHORT_RUN>().0);
        }
        self.reshuffle();
        working
    }

    #[inline(always)]
    fn take_listed(&mut self, slots: &ThreadSlots<'_>, members: &[u32], wanted: impl Fn(&Slot) -> bool) -> usize {
        self.visits.resize(members.len(), PlannedVisit::default());
        let mut count = 0;
        for &member in members {
            self.visits[count].slot = member;
            count += usize::from(wanted(slots.get(member)));
        }
        self.visits.truncate(count);
        members.len()
    }

    #[inline(always)]
    fn take_working(&mut self, slots: &ThreadSlots<'_>, wanted: impl Fn(&Slot) -> bool) -> usize {
        let mut index = 0;
        let mut working = 0;
        let mut chosen = [PlannedVisit::default(); RUN];
        for run in slots.blocks.iter().flat_map(|block| block.chunks(RUN)) {
            // With no branch, since which rows are wanted is close to random.
            let mut count = 0;
            for slot in run {
                chosen[count].slot = index;
                count += usize::from(slot.is_working() & wanted(slot));
                index += 1;
                working += usize::from(slot.is_working());
            }
            self.visits.extend_from_slice(&chosen[..count]);
        }
        working
    }

    /// Takes the `new` slots, and then `count` working ones drawn at random.
    pub fn draw(&mut self, slots: &ThreadSlots<'_>, new: &[u32], count: usize) {
        let if_working = |slot: u32| slots.get(slot).is_working().then_some(PlannedVisit { slot, slack: 0.0 });
        self.visits.clear();
        self.visits.extend(new.iter().copied().filter_map(if_working));
        self.reshuffle();
        let len = slots.len() as u32;
        let tries = std::iter::repeat_with(|| self.random.u32(..len)).take(TRIES_PER_DRAW * count);
        self.visits.extend(tries.filter_map(if_working).take(count));
    }

    /// Drops the rows whose slack is beyond `band`. It has no branch, unlike `retain`.
    pub fn keep_within(&mut self, band: f32) {
        let mut count = 0;
        for at in 0..self.visits.len() {
            self.visits[count] = self.visits[at];
            count += usize::from(self.visits[at].slack <= band);
        }
        self.visits.truncate(count);
    }

    pub fn reshuffle(&mut self) {
        // All of one size, since a small last group would be a poor mix, and it is the one that the point remembers.
        let groups = self.visits.len().div_ceil(GROUP).max(1);
        let size = self.visits.len().div_ceil(groups).max(1);
        for group in self.visits.chunks_mut(size) {
            self.random.shuffle(group);
        }
    }
}
