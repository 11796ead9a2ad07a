//! The sweep: coordinate ascent on the duals of a proximal step, over the rows near their kinks.

use super::Target;
use super::kernels::prefetch;
use super::loss::narrow;
use super::slot::Slot;
use crate::sample::Rows;

/// How the proximal point moves when the dual image changes by `dr`: each weight by
/// `steps_j (dr_j - t mean_j)`, where `t` is `dr_0` with an intercept, and without one is
/// `sum_j steps_j mean_j dr_j / stiffness`.
#[derive(Clone, Copy, Debug)]
pub struct Response<'a> {
    pub steps: &'a [f64],
    /// As in [`super::Metric::mean`].
    pub mean: &'a [f64],
    /// `zeta + sum_j steps_j mean_j^2`.
    pub stiffness: f64,
    /// The factor on all of it: one over the total weight.
    pub gain: f64,
}

/// Which rows a sweep visits, beside those that are new to the sample.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Visit {
    /// All near rows, again and again, for up to this many passes' worth of products.
    Near { passes: f64 },
    /// All rows, this many times over, because their kept residuals are too old to choose by.
    All { passes: usize },
    /// This many rows drawn at random. The cost does not depend on the sample's size.
    Drawn { rows: usize },
}

#[derive(Clone, Copy, Debug)]
pub struct Sweep<'a> {
    /// The proximal point under the duals as they are.
    pub point: &'a [f64],
    pub response: Response<'a>,
    pub visit: Visit,
    pub score_unit: f64,
}

/// Further rounds over a few stubborn rows gain less than a new centre does.
const MOST_ROUNDS: usize = 30;

/// All that a visit needs of one column, in half a cache line.
#[derive(Clone, Copy, Default)]
#[repr(C, align(32))]
struct Lane {
    point: f64,
    image: f64,
    step: f64,
    pull: f64,
}

#[derive(Default)]
pub struct Sweeper {
    lanes: Vec<Lane>,
    /// Slots that no sweep has visited yet.
    new: Vec<u32>,
    chosen: Vec<u32>,
    /// The root mean square of the residuals' last move.
    last_move: Option<f64>,
}

/// The part of the proximal point that all rows share, kept as scalars so a visit stays sparse.
struct Shared {
    along_mean: f64,
    intercept: f64,
    image: f64,
}

impl Sweeper {
    pub fn note_new(&mut self, slot: usize) {
        self.new.push(slot as u32);
        self.last_move = None;
    }

    pub fn forget_new(&mut self) {
        self.new.clear();
    }

    pub fn note_move(&mut self, size: f64) {
        self.last_move = Some(size);
    }

    /// Follows the removal of the first `removed` slots.
    pub fn shift(&mut self, removed: usize) {
        self.new.retain_mut(|slot| slot.checked_sub(removed as u32).map(|moved| *slot = moved).is_some());
    }

    /// Runs the sweep, and returns the number of visits.
    pub fn run(
        &mut self,
        sweep: &Sweep<'_>,
        slots: &mut [Slot],
        target: &Target,
        rows: &Rows,
        random: &mut fastrand::Rng,
        r: &mut [f64],
    ) -> u64 {
        let Response { steps, mean, gain, .. } = sweep.response;
        self.lanes.clear();
        let columns = sweep.point.iter().zip(steps).zip(mean).skip(1);
        self.lanes.extend(columns.map(|((&point, step), mean)| Lane {
            point,
            image: 0.0,
            step: gain * step,
            pull: gain * step * mean,
        }));
        let mut shared = Shared { along_mean: 0.0, intercept: sweep.point[0], image: 0.0 };

        let mut band = self.last_move.unwrap_or(0.5 * sweep.score_unit);
        let is_near = |slot: &Slot, band: f64| target.loss.slack(slot.dual, slot.latest) <= band;
        let mut budget = 0;
        self.chosen.clear();
        match sweep.visit {
            Visit::Near { passes } => {
                let working = (0..).zip(slots.iter()).filter(|(_, slot)| slot.is_working()).inspect(|_| budget += 1);
                self.chosen.extend(working.filter(|(_, slot)| is_near(slot, band)).map(|(index, _)| index));
                budget = (passes * budget as f64) as usize;
                random.shuffle(&mut self.chosen);
            }
            Visit::All { passes } => {
                self.chosen
                    .extend((0..).zip(slots.iter()).filter(|(_, slot)| slot.is_working()).map(|(index, _)| index));
                budget = passes * self.chosen.len();
                random.shuffle(&mut self.chosen);
            }
            Visit::Drawn { rows: wanted } => {
                self.chosen.extend(self.new.iter().filter(|&&index| slots[index as usize].is_working()));
                random.shuffle(&mut self.chosen);
                let drawn = std::iter::repeat_with(|| random.usize(..slots.len())).take(4 * wanted);
                self.chosen
                    .extend(drawn.filter(|&index| slots[index].is_working()).take(wanted).map(|index| index as u32));
            }
        }
        self.new.clear();

        let mut visits = 0;
        for _ in 0..MOST_ROUNDS {
            let moved = self.round(sweep.response, &mut shared, slots, target, rows);
            visits += self.chosen.len();
            if matches!(sweep.visit, Visit::Near { .. }) {
                band = band.min(moved);
                self.chosen.retain(|&index| is_near(&slots[index as usize], band));
            }
            if visits + self.chosen.len() > budget || moved == 0.0 {
                break;
            }
            random.shuffle(&mut self.chosen);
        }
        r[0] += shared.image;
        r[1..].iter_mut().zip(&self.lanes).for_each(|(r, lane)| *r += lane.image);
        visits as u64
    }

    /// Visits each chosen row once. Returns the root mean square of the change in their residuals.
    fn round(
        &mut self,
        response: Response<'_>,
        shared: &mut Shared,
        slots: &mut [Slot],
        target: &Target,
        rows: &Rows,
    ) -> f64 {
        let (lanes, has_intercept) = (&mut self.lanes[..], response.mean[0] != 0.0);
        let stiffness = response.gain * response.stiffness;
        let mut squared_moves = 0.0;
        for (turn, &index) in self.chosen.iter().enumerate() {
            // A visit in random order would otherwise wait for memory twice: for the slot, then the row.
            if let (Some(&soon), Some(&later)) = (self.chosen.get(turn + 4), self.chosen.get(turn + 12)) {
                prefetch(&slots[later as usize]);
                rows.words(slots[soon as usize].row).iter().step_by(16).take(2).for_each(prefetch);
            }
            let slot = &mut slots[index as usize];
            let row = rows.get(slot.row);
            let (mut product, mut norm, mut pull) = (0.0, 0.0, 0.0);
            row.for_each(|column, value| {
                let lane = &lanes[column];
                product += value * lane.point;
                norm += value * value * lane.step;
                pull += value * lane.pull;
            });
            let (sign, offset) = target.sign_and_offset(row);
            let residual = offset - sign * (product - shared.along_mean * pull + shared.intercept);
            squared_moves += (residual - std::mem::replace(&mut slot.latest, residual)).powi(2);

            let (along_mean, intercept) = if has_intercept { (1.0, stiffness - pull) } else { (pull / stiffness, 0.0) };
            let own_move = slot.weight() * sign * sign * (norm - along_mean * pull + intercept).max(0.0);
            let dual = narrow(target.loss.dual_step(slot.dual.into(), residual, own_move));
            if dual != slot.dual {
                let dual_change = f64::from(dual) - f64::from(std::mem::replace(&mut slot.dual, dual));
                slot.latest -= own_move * dual_change;
                let change = slot.weight() * sign * dual_change;
                row.for_each(|column, value| {
                    let lane = &mut lanes[column];
                    lane.point += change * value * lane.step;
                    lane.image += change * value;
                });
                shared.along_mean += change * along_mean;
                shared.intercept += change * intercept;
                shared.image += change;
            }
        }
        (squared_moves / self.chosen.len().max(1) as f64).sqrt()
    }
}
