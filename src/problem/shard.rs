//! A [`Sample`] over rows in this process. Slots stay in store order, so a pass reads memory in order.

use rayon::prelude::*;

use super::kernels::{add_row, score};
use super::loss::narrow;
use super::order::Blocks;
use super::slot::Slot;
use super::sweep::{Ground, Sweeper};
use super::{DualPoint, Means, Order, Sample, Size, Stale, Sweep, Target, reciprocal};
use crate::rows::{Access, PackedRows, Row, RowRef};

/// Passes are summed in chunks of this many rows, so the result does not depend on the threads.
const CHUNK: usize = 2048;
/// A residual this near 0 is on the kink, to rounding.
const KINK: f64 = 1e-14;

pub struct Shard {
    target: Target,
    slots: Vec<Slot>,
    /// The number of the row in `slots[0]`. Rows are numbered as they are pushed.
    first_number: u64,
    /// Every slot before this one has left.
    first_kept: usize,
    /// No slot before this one waits.
    first_waiting: usize,
    size: Size,
    turnover: u64,
    /// One for each thread that has swept.
    sweepers: Vec<Sweeper>,
    /// Slots that no sweep has visited yet, while they are few beside the rest.
    new: Vec<u32>,
    /// The root mean square of the residuals' last move.
    last_move: Option<f64>,
    random: fastrand::Rng,
    chunk_sums: Vec<[f64; 3]>,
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
            last_move: None,
            random: fastrand::Rng::with_seed(seed),
            chunk_sums: Vec::new(),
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
        let slot =
            self.slots.get_mut(number.checked_sub(self.first_number)? as usize).filter(|slot| !slot.has_left())?;
        let row = rows.get(slot.row);
        if slot.is_working() {
            set_dual(slot, 0.0, &self.target, rows, r);
            self.size.working -= 1;
            self.turnover += 1;
            self.size.weight -= slot.weight();
        }
        self.size.stored -= 1;
        slot.leave();
        while self.slots.get(self.first_kept).is_some_and(Slot::has_left) {
            self.first_kept += 1;
        }
        if self.first_kept > self.slots.len() / 8 {
            self.slots.drain(..self.first_kept);
            self.new.retain_mut(|slot| slot.checked_sub(self.first_kept as u32).map(|moved| *slot = moved).is_some());
            self.first_waiting = self.first_waiting.saturating_sub(self.first_kept);
            self.first_number += std::mem::take(&mut self.first_kept) as u64;
        }
        Some(row)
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
        (self.target, self.size.weight) = (target, 0.0);
        for slot in self.slots.iter_mut().filter(|slot| !slot.has_left()) {
            slot.set_weight(self.target.weight(rows.get(slot.row)));
            if slot.is_working() {
                let dual = std::mem::take(&mut slot.dual);
                set_dual(slot, dual, &self.target, rows, r);
                self.size.weight += slot.weight();
            }
        }
    }

    /// A dual for each of [`Self::numbers`], or NaN for a row that is not working.
    pub fn duals(&self) -> impl Iterator<Item = f32> {
        self.slots[self.first_kept..].iter().map(|slot| if slot.is_working() { slot.dual } else { f32::NAN })
    }

    /// Puts back what [`Self::duals`] returned, by row number. Follow it with [`Self::resum`].
    pub fn restore(&mut self, dual_of: impl Fn(u64) -> Option<f32>) {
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
    fn pass(&mut self, each: impl Fn(&mut Slot, &Target) -> [f64; 3] + Sync) -> [f64; 3] {
        let target = &self.target;
        let add =
            |sums: [f64; 3], terms: [f64; 3], weight: f64| std::array::from_fn(|at| sums[at] + weight * terms[at]);
        let chunks = self.slots.par_chunks_mut(CHUNK).map(|chunk| {
            let working = chunk.iter_mut().filter(|slot| slot.is_working());
            working.fold([0.0; 3], |sums, slot| add(sums, each(slot, target), slot.weight()))
        });
        chunks.collect_into_vec(&mut self.chunk_sums);
        self.chunk_sums.iter().fold([0.0; 3], |sums, &chunk| add(sums, chunk, reciprocal(self.size.weight)))
    }
}

#[inline(always)]
fn residual(target: &Target, row: Row<'_>, x: &[f64]) -> f64 {
    let (sign, offset) = target.sign_and_offset(row);
    offset - sign * score(row, x)
}

#[inline(always)]
fn dual_value(target: &Target, rows: &PackedRows, slot: &Slot) -> f64 {
    f64::from(slot.dual) * target.offset(|| rows.get(slot.row)) - target.loss.conjugate(slot.dual.into())
}

#[inline(always)]
fn set_dual(slot: &mut Slot, dual: f32, target: &Target, rows: &PackedRows, r: &mut [f64]) {
    if dual != slot.dual {
        let row = rows.get(slot.row);
        let change = f64::from(dual) - f64::from(slot.dual);
        add_row(row, slot.weight() * target.sign_and_offset(row).0 * change, r);
        slot.dual = dual;
    }
}

/// A shard together with the rows that it points into.
pub struct ShardView<'a> {
    pub shard: &'a mut Shard,
    pub rows: &'a PackedRows,
    /// Threads that sweep apart, each as a shard of its own. A drawn sweep takes only 1.
    pub sweepers: usize,
}

impl Sample for ShardView<'_> {
    fn size(&self) -> Size {
        Size { shards: self.sweepers, ..self.shard.size }
    }

    fn admit(&mut self, mut wanted: usize, order: Order) {
        let Shard { slots, first_waiting, size, turnover, new, last_move, random, .. } = self.shard;
        let (mut waiting, are_few, mut weight) = (size.stored - size.working, 10 * wanted < size.working, 0.0);
        (size.working, *turnover, *last_move) = (size.working + wanted, *turnover + wanted as u64, None);
        for (index, slot) in (*first_waiting as u32..).zip(&mut slots[*first_waiting..]) {
            if wanted == 0 {
                break;
            }
            // Selection sampling: every set of `wanted` waiting rows is equally likely. It has no
            // branch, which would be a coin toss.
            let is_drawn =
                (order == Order::Arrival) | (((u128::from(random.u64(..)) * waiting as u128) >> 64) < wanted as u128);
            let (waits, joins) = (slot.is_waiting(), slot.is_waiting() & is_drawn);
            slot.admit_if(joins);
            weight += std::hint::select_unpredictable(joins, slot.weight(), 0.0);
            (wanted, waiting) = (wanted - usize::from(joins), waiting - usize::from(waits));
            if are_few && joins {
                new.push(index);
            }
        }
        size.weight += weight;
        *first_waiting += slots[*first_waiting..].iter().take_while(|slot| !slot.is_waiting()).count();
    }

    fn evaluate(&mut self, x: &[f64], stale: Stale) -> Means {
        self.rows.expect(Access::InOrder);
        let is_stale = |slot: &Slot| stale == Stale::All || slot.residual.is_nan();
        self.shard.size.products +=
            self.shard.slots.iter().filter(|slot| slot.is_working() && is_stale(slot)).count() as u64;
        self.shard.new.clear();
        let [loss, dual, _] = self.shard.pass(|slot, target| {
            if is_stale(slot) {
                slot.residual = residual(target, self.rows.get(slot.row), x);
                slot.latest = slot.residual;
            }
            [target.loss.value(slot.residual), dual_value(target, self.rows, slot), 0.0]
        });
        Means { loss, dual }
    }

    fn aim(&mut self, point: &[f64]) -> Means {
        self.rows.expect(Access::InOrder);
        self.shard.size.products += self.shard.size.working as u64;
        let [loss, dual, squared_move] = self.shard.pass(|slot, target| {
            let row = self.rows.get(slot.row);
            let before = if slot.residual.is_nan() { slot.latest } else { slot.residual };
            slot.latest = residual(target, row, point);
            [target.loss.value(slot.latest), dual_value(target, self.rows, slot), (slot.latest - before).powi(2)]
        });
        self.shard.last_move = Some(squared_move.sqrt());
        Means { loss, dual }
    }

    fn loss_toward(&mut self, share: f64) -> f64 {
        self.shard
            .pass(|slot, target| [target.loss.value(slot.residual + share * (slot.latest - slot.residual)), 0.0, 0.0])
            [0]
    }

    fn advance(&mut self, share: f64) {
        self.shard.pass(|slot, _| {
            slot.residual =
                if share == 1.0 { slot.latest } else { slot.residual + share * (slot.latest - slot.residual) };
            [0.0; 3]
        });
    }

    fn scale(&mut self, factor: f64, intercept: f64) -> Means {
        let [loss, dual, _] = self.shard.pass(|slot, target| {
            let row = || self.rows.get(slot.row);
            let shift = if intercept == 0.0 { 0.0 } else { target.sign_and_offset(row()).0 * intercept };
            let at_zero = target.offset(row) - shift;
            slot.residual = at_zero + factor * (slot.residual - at_zero);
            [target.loss.value(slot.residual), dual_value(target, self.rows, slot), 0.0]
        });
        Means { loss, dual }
    }

    fn take_slopes(&mut self, r: &mut [f64]) -> usize {
        let Shard { slots, target, .. } = self.shard;
        let mut kinks = 0;
        for slot in slots.iter_mut().filter(|slot| slot.is_working()) {
            let on_kink = target.loss.has_kink() && slot.residual.abs() <= KINK;
            kinks += usize::from(on_kink);
            set_dual(slot, if on_kink { 0.0 } else { narrow(target.loss.slope(slot.residual)) }, target, self.rows, r);
        }
        kinks
    }

    fn lean_kinks(&mut self, direction: &[f64], r: &mut [f64]) {
        let Shard { slots, target, size, .. } = self.shard;
        for slot in slots.iter_mut().filter(|slot| slot.is_working() && slot.residual.abs() <= KINK) {
            let row = self.rows.get(slot.row);
            let growth = -target.sign_and_offset(row).0 * score(row, direction);
            set_dual(slot, narrow(target.loss.slope(growth)), target, self.rows, r);
            size.products += 1;
        }
    }

    fn sweep(&mut self, sweep: &Sweep<'_>, r: &mut [f64]) {
        self.rows.expect(Access::AtRandom);
        let Shard { slots, target, size, sweepers, new, last_move, random, .. } = self.shard;
        sweepers.resize_with(sweepers.len().max(self.sweepers), || Sweeper::new(random.u64(..)));
        let ground = Ground { target, rows: self.rows, new, band: last_move.unwrap_or(0.5 * sweep.score_unit) };
        let (sweepers, sweep) = (&mut sweepers[..self.sweepers], sweep.shared_among(self.sweepers));
        let parts = sweepers.par_iter_mut().zip(Blocks::deal(slots, self.sweepers));
        size.products += parts.map(|(sweeper, mut part)| sweeper.run(&sweep, &mut part, ground)).sum::<u64>();
        sweepers.iter().for_each(|sweeper| sweeper.add_image(r));
        new.clear();
    }

    fn split_duals(&mut self, dimension: usize) -> [DualPoint; 2] {
        self.rows.expect(Access::InOrder);
        let Shard { slots, target, .. } = &*self.shard;
        let side = |up: bool| {
            let mut part = DualPoint { image: vec![0.0; dimension], value: 0.0 };
            for slot in slots.iter().filter(|slot| slot.is_working() && slot.dual != 0.0) {
                let row = self.rows.get(slot.row);
                let pull = slot.weight() * target.sign_and_offset(row).0 * f64::from(slot.dual);
                if (pull > 0.0) == up {
                    add_row(row, pull, &mut part.image);
                    part.value += slot.weight() * dual_value(target, self.rows, slot);
                }
            }
            part
        };
        rayon::join(|| side(false), || side(true)).into()
    }
}
