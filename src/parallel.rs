//! Work shared among the threads of the current rayon pool.
//!
//! rayon compiles its whole scheduler again for each closure that it is given. Here it is given one, which
//! shortens a build by far more than the indirect call for each item costs.

use std::sync::{Mutex, PoisonError};

use rayon::prelude::*;

/// What `work` makes of each item, in their order. An item should be some microseconds of work at least.
pub fn map<T: Send, R: Send>(items: impl IntoIterator<Item = T>, work: impl Fn(T) -> R + Sync) -> Vec<R> {
    map_listed(items.into_iter().collect(), &work)
}

fn map_listed<T: Send, R: Send>(items: Vec<T>, work: &(dyn Fn(T) -> R + Sync)) -> Vec<R> {
    let tasks: Vec<_> = items.into_iter().map(|item| Mutex::new((Some(item), None))).collect();
    for_each_index(tasks.len(), &|index| {
        let (item, result) = &mut *tasks[index].lock().unwrap_or_else(PoisonError::into_inner);
        *result = item.take().map(work);
    });
    tasks.into_iter().filter_map(|task| task.into_inner().unwrap_or_else(PoisonError::into_inner).1).collect()
}

#[inline(never)]
fn for_each_index(count: usize, work: &(dyn Fn(usize) + Sync)) {
    (0..count).into_par_iter().for_each(work);
}

#[cfg(test)]
mod tests {
    #[test]
    fn each_item_is_worked_once_and_keeps_its_place() {
        for count in [0, 1, 1000] {
            assert_eq!(super::map(0..count, |item| 2 * item), Vec::from_iter((0..count).map(|item| 2 * item)));
        }
    }
}
