//! How far an input has been read.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// In bytes, or in rows for Parquet. Clones share one count.
#[derive(Clone, Default)]
pub struct Progress {
    done: Arc<AtomicU64>,
    /// 0 where it is not known, as for a pipe.
    pub total: u64,
}

impl Progress {
    pub fn towards(total: u64) -> Self {
        Self { done: Arc::default(), total }
    }

    pub fn advance(&self, amount: u64) {
        self.done.fetch_add(amount, Relaxed);
    }

    pub fn done(&self) -> u64 {
        self.done.load(Relaxed)
    }

    /// From 0 to 1.
    pub fn share(&self) -> f64 {
        (self.done() as f64 / self.total.max(1) as f64).min(1.0)
    }
}
