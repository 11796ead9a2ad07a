//! All the workers together as one [`Sample`].

use super::link::{Interruption, Link};
use super::message::{Done, Operation, Reply, Request};
use crate::problem::{DualPoint, Joining, Means, Rounded, Sample, Size, Stale, Summing, Sweep, reciprocal};

/// One head's rows on all the workers. The solver cannot be stopped in the middle of a step, so after
/// an interruption every operation does nothing, and the caller throws that step away.
pub struct Remote<'a, 'b> {
    pub link: &'a mut Link<'b>,
    pub head: usize,
    pub sizes: &'a mut [Size],
    pub interruption: Option<Interruption>,
}

fn gathered(vector: &[f64], indices: &[u32]) -> Vec<f64> {
    indices.iter().map(|&index| vector[index as usize]).collect()
}

impl Remote<'_, '_> {
    /// Fails if any operation so far was interrupted.
    pub fn finish(self) -> Result<(), Interruption> {
        match self.interruption {
            Some(interruption) => Err(interruption),
            None => Ok(()),
        }
    }

    /// Has every worker perform an operation. There are no results after an interruption.
    fn ask_all(&mut self, operation: impl Fn(usize, &[u32]) -> Operation) -> Vec<Done> {
        if self.interruption.is_some() {
            return Vec::new();
        }
        let replies = match self.link.ask(|shard, indices| Request::Head(self.head, operation(shard, indices))) {
            Ok(replies) => replies,
            Err(interruption) => {
                self.interruption = Some(interruption);
                return Vec::new();
            }
        };
        let done: Vec<Done> = replies
            .into_iter()
            .filter_map(|reply| if let Reply::Done(done) = reply { Some(done) } else { None })
            .collect();
        for (size, done) in self.sizes.iter_mut().zip(&done) {
            *size = done.size;
        }
        done
    }

    fn means(&mut self, operation: impl Fn(usize, &[u32]) -> Operation) -> Means {
        let done = self.ask_all(operation);
        let share = reciprocal(self.size().weight);
        let mean = |of: fn(Means) -> f64| done.iter().map(|done| of(done.means) * done.size.weight * share).sum();
        Means { loss: mean(|means| means.loss), dual: mean(|means| means.dual) }
    }

    fn add_up<'v, T: Copy + 'v>(&self, vectors: impl Iterator<Item = &'v Vec<T>>, sum: &mut [T], add: fn(T, T) -> T) {
        for (vector, indices) in vectors.zip(&self.link.indices) {
            for (entry, &index) in vector.iter().zip(indices) {
                sum[index as usize] = add(sum[index as usize], *entry);
            }
        }
    }

    /// Returns the number of rows on kinks.
    fn change_duals(&mut self, r: &mut [f64], operation: impl Fn(usize, &[u32]) -> Operation) -> usize {
        let done = self.ask_all(operation);
        self.add_up(done.iter().map(|done| &done.image), r, |a, b| a + b);
        done.iter().map(|done| done.kinks).sum()
    }
}

impl Sample for Remote<'_, '_> {
    fn size(&self) -> Size {
        self.sizes.iter().fold(Size::default(), |sum, size| Size {
            working: sum.working + size.working,
            stored: sum.stored + size.stored,
            weight: sum.weight + size.weight,
            heaviest: sum.heaviest.max(size.heaviest),
            additions: sum.additions.plus(size.additions),
            products: sum.products + size.products,
            shards: sum.shards + usize::from(size.working > 0),
        })
    }

    /// Each worker admits in proportion to the rows that wait with it.
    fn admit(&mut self, mut rows: usize, joining: Joining) {
        let mut waiting = self.size().stored - self.size().working;
        let share = |size: &Size| {
            let own = size.stored - size.working;
            let taken = (rows as u128 * own as u128).div_ceil(waiting.max(1) as u128) as usize;
            rows -= taken;
            waiting -= own;
            taken
        };
        let shares: Vec<usize> = self.sizes.iter().map(share).collect();
        self.ask_all(|shard, _| Operation::Admit(shares[shard], joining));
    }

    fn evaluate(&mut self, x: &[f64], stale: Stale) -> Means {
        self.means(|_, indices| Operation::Evaluate(gathered(x, indices), stale))
    }

    fn measure(&mut self, x: &[f64]) -> Rounded {
        let done = self.ask_all(|_, indices| Operation::Measure(gathered(x, indices)));
        let share = reciprocal(self.size().weight);
        done.iter().map(|done| done.measured.times(done.size.weight * share)).fold(Rounded::default(), Rounded::plus)
    }

    fn aim(&mut self, target: &[f64]) -> Means {
        self.means(|_, indices| Operation::Aim(gathered(target, indices)))
    }

    fn loss_toward(&mut self, share: f64) -> f64 {
        self.means(|_, _| Operation::LossToward(share)).loss
    }

    fn advance(&mut self, share: f64) {
        self.ask_all(|_, _| Operation::Advance(share));
    }

    fn scale(&mut self, factor: f64, intercept: f64) -> Means {
        self.means(|_, _| Operation::Scale(factor, intercept))
    }

    fn take_slopes(&mut self, r: &mut [f64]) -> usize {
        self.change_duals(r, |_, _| Operation::TakeSlopes)
    }

    fn lean_kinks(&mut self, direction: &[f64], r: &mut [f64]) {
        self.change_duals(r, |_, indices| Operation::LeanKinks(gathered(direction, indices)));
    }

    fn sweep(&mut self, sweep: &Sweep<'_>, r: &mut [f64]) {
        let Sweep { point, response, visit, score_unit } = sweep.shared_among(self.size().shards);
        self.change_duals(r, |_, indices| {
            let [point, steps, mean] = [point, response.steps, response.mean].map(|vector| gathered(vector, indices));
            Operation::Sweep {
                point,
                steps,
                mean,
                stiffness: response.stiffness,
                gain: response.gain,
                visit,
                score_unit,
            }
        });
    }

    fn split_duals(&mut self, dimension: usize, summing: Summing) -> [DualPoint; 2] {
        let done = self.ask_all(|_, _| Operation::SplitDuals(summing));
        [0, 1].map(|side| {
            let value = done.iter().map(|done| done.parts[side].value).fold(Rounded::default(), Rounded::plus);
            let mut image = vec![Rounded::default(); dimension];
            self.add_up(done.iter().map(|done| &done.parts[side].image), &mut image, Rounded::plus);
            DualPoint { image, value }
        })
    }
}
