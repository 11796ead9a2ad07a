//! A large value that is shared with readers and still changed in place, because a few copies of it take turns.

use std::collections::VecDeque;
use std::sync::Arc;

/// One for the model that is served, one for the optimiser and one for a slow reader. With fewer, more would be cloned.
const MOST_SPARES: usize = 3;

#[derive(Default)]
pub struct Copies<T> {
    current: Arc<T>,
    /// Oldest first, each with the number of changes that it has.
    spares: VecDeque<(Arc<T>, usize)>,
}

impl<T: Clone> Copies<T> {
    pub fn new(value: T) -> Self {
        Self { current: Arc::new(value), spares: VecDeque::new() }
    }

    /// Does now what later changes would otherwise wait for: has `copy` make spares until there are `count`, and
    /// brings the free ones up to date as [`Self::edit`] would.
    pub fn prepare_spares(
        &mut self,
        count: usize,
        changes: usize,
        copy: impl Fn(&T) -> T,
        catch_up: impl Fn(&mut T, usize, &T),
    ) {
        for (spare, had) in &mut self.spares {
            if let Some(spare) = Arc::get_mut(spare) {
                catch_up(spare, std::mem::replace(had, changes), &self.current);
            }
        }
        while self.spares.len() < count {
            self.spares.push_back((Arc::new(copy(&self.current)), changes));
        }
    }

    pub fn current(&self) -> &Arc<T> {
        &self.current
    }

    /// The value, which has had `changes` changes, for more. If readers hold it, a spare takes its place: `catch_up`
    /// gets that spare, the number of changes that it has, and the value.
    pub fn edit(&mut self, changes: usize, catch_up: impl FnOnce(&mut T, usize, &T)) -> &mut T {
        if Arc::get_mut(&mut self.current).is_none() {
            let free = self.spares.iter().position(|(spare, _)| Arc::strong_count(spare) == 1);
            let next = match free.and_then(|at| self.spares.remove(at)) {
                Some((mut spare, had)) => {
                    catch_up(Arc::make_mut(&mut spare), had, &self.current);
                    spare
                }
                None => Arc::new(T::clone(&self.current)),
            };
            if self.spares.len() == MOST_SPARES {
                self.spares.pop_front();
            }
            self.spares.push_back((std::mem::replace(&mut self.current, next), changes));
        }
        Arc::make_mut(&mut self.current)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn readers_keep_what_they_took_and_little_is_copied() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut list = Copies::<Vec<usize>>::default();
        let mut readers = [(Arc::default(), 0), (Arc::default(), 0), (Arc::default(), 0)];
        let mut clones = 0;
        for next in 0..1000 {
            let mut is_cloned = Arc::strong_count(list.current()) > 1;
            let catch_up = |spare: &mut Vec<usize>, had: usize, current: &Vec<usize>| {
                spare.extend(&current[had..]);
                is_cloned = false;
            };
            list.edit(next, catch_up).push(next);
            clones += usize::from(is_cloned);
            readers[random.usize(..3)] = (list.current().clone(), next + 1);
            assert!(readers.iter().all(|(held, len)| held.iter().copied().eq(0..*len)));
        }
        assert_eq!(clones, MOST_SPARES);
    }
}
