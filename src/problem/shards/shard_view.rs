//! A [`Sample`] over rows in this process: the solver's passes over a shard.

use super::shard::{Shard, residual, set_dual, weighted_sums};
use super::slot::Slot;
use crate::parallel;
use crate::problem::arithmetic::compensated::CompensatedSum;
use crate::problem::arithmetic::fused::fused;
use crate::problem::arithmetic::kernels::{add_row, score};
use crate::problem::duality::dual_point::{DualPoint, Rounded};
use crate::problem::duality::rounding::Additions;
use crate::problem::losses::logistic;
use crate::problem::losses::loss::{Loss, narrow};
use crate::problem::losses::target::Target;
use crate::problem::sample::{Joining, Means, Sample, Size, Stale, Summing};
use crate::problem::sweeps::sweep::Sweep;
use crate::problem::sweeps::sweeper::{SweepInputs, Sweeper};
use crate::problem::sweeps::visit_order::ThreadSlots;
use crate::rows::{Access, PackedRows, Row};

/// A residual this near 0 is on the kink, to rounding.
const KINK: f64 = 1e-14;
/// Until a step has been measured, a row is near its kink within this many score units. A wider band
/// misses fewer rows that matter, and visits more that do not.
const FIRST_BAND: f64 = 0.5;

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

    fn admit(&mut self, rows: usize, joining: Joining) {
        self.shard.admit(rows, joining);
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

    fn measure(&mut self, x: &[f64]) -> Rounded {
        self.rows.expect(Access::InOrder);
        let [value, error, _] = self.shard.pass(|slot, target| {
            let Rounded { value: residual, error } = close_residual(target, self.rows.get(slot.row), x);
            let loss = target.loss.value(residual);
            // A convex loss rises most toward an end, and can fall by no more than that.
            let worst = target.loss.value(residual - error).max(target.loss.value(residual + error));
            [loss, (worst - loss).max(0.0), 0.0]
        });
        Rounded { value, error }
    }

    fn aim(&mut self, point: &[f64]) -> Means {
        self.rows.expect(Access::InOrder);
        self.shard.size.products += self.shard.size.working as u64;
        let rows = self.rows;
        let [loss, dual, squared_move] = self.shard.pass_by_chunks(|chunk, target| {
            if target.loss == Loss::Logistic {
                let [_, _, squared_move] = weighted_sums(
                    chunk,
                    #[inline(always)]
                    |slot| [0.0, 0.0, aim(slot, target, rows, point)],
                );
                let [loss, dual] = logistic_sums(chunk, |slot| slot.latest);
                return [loss, dual, squared_move];
            }
            weighted_sums(
                chunk,
                #[inline(always)]
                |slot| {
                    let squared_move = aim(slot, target, rows, point);
                    [target.loss.value(slot.latest), dual_value(target, rows, slot), squared_move]
                },
            )
        });
        self.shard.last_move = Some(squared_move.sqrt());
        Means { loss, dual }
    }

    fn loss_toward(&mut self, share: f64) -> f64 {
        let residual = |slot: &Slot| slot.residual + share * (slot.latest - slot.residual);
        let [loss, _, _] = self.shard.pass_by_chunks(|chunk, target| match target.loss {
            Loss::Logistic => [logistic_sums(chunk, residual)[0], 0.0, 0.0],
            loss => weighted_sums(chunk, |slot| [loss.value(residual(slot)), 0.0, 0.0]),
        });
        loss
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
        let Shard { slots, target, size, .. } = self.shard;
        let mut kinks = 0;
        for slot in slots.iter_mut().filter(|slot| slot.is_working()) {
            let on_kink = target.loss.has_kink() && slot.residual.abs() <= KINK;
            kinks += usize::from(on_kink);
            let slope = if on_kink { 0.0 } else { narrow(target.loss.slope(slot.residual)) };
            set_dual(slot, slope, target, self.rows, r, &mut size.additions);
        }
        kinks
    }

    fn lean_kinks(&mut self, direction: &[f64], r: &mut [f64]) {
        let Shard { slots, target, size, .. } = self.shard;
        for slot in slots.iter_mut().filter(|slot| slot.is_working() && slot.residual.abs() <= KINK) {
            let row = self.rows.get(slot.row);
            let growth = -target.sign_and_offset(row).0 * score(row, direction);
            set_dual(slot, narrow(target.loss.slope(growth)), target, self.rows, r, &mut size.additions);
            size.products += 1;
        }
    }

    fn sweep(&mut self, sweep: &Sweep<'_>, r: &mut [f64]) {
        self.rows.expect(Access::AtRandom);
        let Shard { slots, target, size, sweepers, new, members, last_move, random, .. } = self.shard;
        sweepers.resize_with(sweepers.len().max(self.sweepers), || Sweeper::new(random.u64(..)));
        let band = last_move.unwrap_or(FIRST_BAND * sweep.score_unit);
        // Several sweepers number their slots apart.
        let members = members.as_deref().filter(|_| self.sweepers == 1);
        let inputs = SweepInputs { target, rows: self.rows, new, members, band };
        let sweepers = &mut sweepers[..self.sweepers];
        let sweep = sweep.shared_among(self.sweepers);
        let parts = sweepers.iter_mut().zip(ThreadSlots::deal(slots, self.sweepers));
        size.products +=
            parallel::map(parts, |(sweeper, mut part)| sweeper.run(&sweep, &mut part, inputs)).iter().sum::<u64>();
        for sweeper in sweepers {
            sweeper.add_image(r, &mut size.additions);
        }
        new.clear();
    }

    fn split_duals(&mut self, dimension: usize, summing: Summing) -> [DualPoint; 2] {
        self.rows.expect(Access::InOrder);
        let side = |up: bool| match summing {
            Summing::Plain => self.plain_side(up, dimension),
            Summing::Compensated => self.compensated_side(up, dimension),
        };
        let ((down, down_additions), (up, up_additions)) = rayon::join(|| side(false), || side(true));
        self.shard.size.additions = down_additions.plus(up_additions);
        [down, up]
    }
}

impl ShardView<'_> {
    /// Shows `each` the rows that pull the intercept up, or else those that pull it down, with their pulls.
    #[inline(always)]
    fn for_side(&self, up: bool, mut each: impl FnMut(&Slot, Row<'_>, f64)) -> Additions {
        let mut additions = Additions::default();
        for slot in self.shard.slots.iter().filter(|slot| slot.is_working() && slot.dual != 0.0) {
            let row = self.rows.get(slot.row);
            let pull = slot.weight() * self.shard.target.sign_and_offset(row).0 * f64::from(slot.dual);
            if (pull > 0.0) == up {
                each(slot, row, pull);
                additions.note(slot.weight() * f64::from(slot.dual));
            }
        }
        additions
    }

    fn plain_side(&self, up: bool, dimension: usize) -> (DualPoint, Additions) {
        let mut image = vec![0.0; dimension];
        let mut value = 0.0;
        let additions = self.for_side(up, |slot, row, pull| {
            add_row(row, pull, &mut image);
            value += slot.weight() * dual_value(&self.shard.target, self.rows, slot);
        });
        (DualPoint { image: image.into_iter().map(Rounded::exact).collect(), value: Rounded::exact(value) }, additions)
    }

    fn compensated_side(&self, up: bool, dimension: usize) -> (DualPoint, Additions) {
        let target = &self.shard.target;
        let mut image = vec![CompensatedSum::default(); dimension];
        let mut value = CompensatedSum::default();
        let additions = self.for_side(up, |slot, row, pull| {
            image[0].add_rounded(pull);
            row.for_each(|column, value| image[column + 1].add_rounded(pull * value));
            value.add_rounded(slot.weight() * f64::from(slot.dual) * target.offset(|| row));
            value.add_rounded(-slot.weight() * target.loss.conjugate(slot.dual.into()));
        });
        let rounded = |sum: CompensatedSum| Rounded { value: sum.value(), error: sum.error() };
        (DualPoint { image: image.into_iter().map(rounded).collect(), value: rounded(value) }, additions)
    }
}

/// Sets a row's residual at the point aimed at, and returns the square of its move.
#[inline(always)]
fn aim(slot: &mut Slot, target: &Target, rows: &PackedRows, point: &[f64]) -> f64 {
    let before = if slot.residual.is_nan() { slot.latest } else { slot.residual };
    slot.latest = residual(target, rows.get(slot.row), point);
    (slot.latest - before).powi(2)
}

/// The working slots' weighted sums of the logistic loss at `residual`, and of their terms in [`Means::dual`].
#[inline(always)]
fn logistic_sums(slots: &[Slot], residual: impl Fn(&Slot) -> f64) -> [f64; 2] {
    const BATCH: usize = 512;
    let mut sums = [0.0; 2];
    let [mut residuals, mut duals, mut weights] = [[0.0; BATCH]; 3];
    for batch in slots.chunks(BATCH) {
        let mut count = 0;
        for slot in batch.iter().filter(|slot| slot.is_working()) {
            residuals[count] = residual(slot);
            duals[count] = slot.dual.into();
            weights[count] = slot.weight();
            count += 1;
        }
        let [loss, conjugate] = fused(
            [&residuals[..count], &duals[..count], &weights[..count]],
            [],
            #[inline(always)]
            |[residual, dual, weight], []| [weight * logistic::value(residual), weight * logistic::conjugate(dual)],
        );
        sums = [sums[0] + loss, sums[1] - conjugate];
    }
    sums
}

/// A row's residual, in about twice the precision of `f64`.
fn close_residual(target: &Target, row: Row<'_>, x: &[f64]) -> Rounded {
    let (sign, offset) = target.sign_and_offset(row);
    let mut sum = CompensatedSum::default();
    sum.add(x[0]);
    row.for_each(|column, value| sum.add_product(x[column + 1], value));
    // The offset joins the sum before the sign is applied, since it may cancel the score.
    if sign.abs() == 1.0 {
        sum.add(-offset / sign);
    } else {
        sum.add_rounded(-offset / sign);
    }
    Rounded { value: -sign * sum.value(), error: sum.error() }
}

/// A row's term in [`Means::dual`].
#[inline(always)]
fn dual_value(target: &Target, rows: &PackedRows, slot: &Slot) -> f64 {
    if target.loss == Loss::Logistic {
        return -logistic::conjugate(slot.dual.into());
    }
    f64::from(slot.dual) * target.offset(|| rows.get(slot.row)) - target.loss.conjugate(slot.dual.into())
}
