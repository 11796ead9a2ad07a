//! Which slots a sweep visits, and in what order.

use super::slot::Slot;

/// Slots are dealt to threads in blocks of this many, so that each gets a fair mix even of sorted rows.
const BLOCK_BITS: u32 = 10;
/// The order is random among runs of this many neighbours, and then within groups of that many
/// visits. A group fits the processor's cache, and a store larger than memory is read in long pieces.
const RUN: usize = 256;
const GROUP: usize = 1 << 15;

/// One thread's part of a shard's slots.
pub struct Blocks<'a> {
    blocks: Vec<&'a mut [Slot]>,
    bits: u32,
}

impl<'a> Blocks<'a> {
    pub fn deal(slots: &'a mut [Slot], parts: usize) -> Vec<Self> {
        let bits = if parts == 1 { u32::BITS } else { BLOCK_BITS };
        let mut dealt: Vec<Self> = (0..parts).map(|_| Self { blocks: Vec::new(), bits }).collect();
        slots.chunks_mut(1 << bits).enumerate().for_each(|(index, block)| dealt[index % parts].blocks.push(block));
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

#[derive(Clone, Copy, Default)]
pub struct Turn {
    pub slot: u32,
    /// As [`super::Loss::slack`], after the last visit.
    pub slack: f32,
}

pub struct VisitOrder {
    pub turns: Vec<Turn>,
    random: fastrand::Rng,
}

impl VisitOrder {
    pub fn new(seed: u64) -> Self {
        Self { turns: Vec::new(), random: fastrand::Rng::with_seed(seed) }
    }

    /// Takes the working rows that are `wanted`, shuffled. Returns how many rows are working.
    #[inline(always)]
    pub fn choose(&mut self, slots: &Blocks<'_>, wanted: impl Fn(&Slot) -> bool) -> usize {
        self.turns.clear();
        let (mut index, mut working, mut some) = (0, 0, [Turn::default(); RUN]);
        for run in slots.blocks.iter().flat_map(|block| block.chunks(RUN)) {
            // With no branch, since which rows are wanted is close to random.
            let mut count = 0;
            for slot in run {
                some[count].slot = index;
                count += usize::from(slot.is_working() & wanted(slot));
                (index, working) = (index + 1, working + usize::from(slot.is_working()));
            }
            self.turns.extend_from_slice(&some[..count]);
        }
        self.random.shuffle(self.turns.as_chunks_mut::<RUN>().0);
        self.reshuffle();
        working
    }

    /// Takes the `new` slots, and then `count` working ones drawn at random.
    pub fn draw(&mut self, slots: &Blocks<'_>, new: &[u32], count: usize) {
        let turn = |slot: u32| slots.get(slot).is_working().then_some(Turn { slot, slack: 0.0 });
        self.turns.clear();
        self.turns.extend(new.iter().copied().filter_map(turn));
        self.reshuffle();
        let len = slots.len() as u32;
        self.turns
            .extend(std::iter::repeat_with(|| self.random.u32(..len)).take(4 * count).filter_map(turn).take(count));
    }

    pub fn keep_within(&mut self, band: f32) {
        let mut count = 0;
        for at in 0..self.turns.len() {
            self.turns[count] = self.turns[at];
            count += usize::from(self.turns[at].slack <= band);
        }
        self.turns.truncate(count);
    }

    pub fn reshuffle(&mut self) {
        self.turns.chunks_mut(GROUP).for_each(|group| self.random.shuffle(group));
    }
}
