//! Locks on plain data.

use std::sync::{Mutex, MutexGuard, PoisonError};

/// Plain data is still of use after another thread's panic.
pub fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
