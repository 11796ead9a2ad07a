//! One limit on the memory that all clients together can make the daemon hold.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use tokio::sync::{Semaphore, SemaphorePermit};

/// Up to this much a connection needs no share, so large requests cannot crowd out small ones.
pub const FREE_BYTES: usize = 128 << 10;
const TOTAL_BYTES: usize = 256 << 20;
/// Decoding can take many times the memory of its input, so only this many do it at once.
const DECODERS: usize = 2;

#[derive(Clone)]
pub struct Budget {
    used: Arc<AtomicUsize>,
    decoders: Arc<Semaphore>,
}

impl Default for Budget {
    fn default() -> Self {
        Self { used: Arc::default(), decoders: Arc::new(Semaphore::new(DECODERS)) }
    }
}

#[derive(Debug, thiserror::Error)]
#[error("the daemon is holding too many large requests; try again shortly")]
pub struct Busy;

/// One buffer's share. It is given back when this is dropped.
pub struct Share {
    budget: Budget,
    held: usize,
}

impl Budget {
    /// Waits for a turn at decoding or encoding something large.
    pub async fn turn(&self) -> SemaphorePermit<'_> {
        self.decoders.acquire().await.expect("the semaphore is never closed")
    }

    pub fn share(&self) -> Share {
        Share { budget: self.clone(), held: 0 }
    }
}

impl Share {
    /// Follows a buffer that now holds `bytes`.
    pub fn resize(&mut self, bytes: usize) -> Result<(), Busy> {
        let wanted = bytes.saturating_sub(FREE_BYTES).min(TOTAL_BYTES);
        if wanted != self.held {
            let total = |used: usize| Some(used - self.held + wanted).filter(|&total| total <= TOTAL_BYTES);
            self.budget.used.fetch_update(Relaxed, Relaxed, total).map_err(|_| Busy)?;
            self.held = wanted;
        }
        Ok(())
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        self.budget.used.fetch_sub(self.held, Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_spent_budget_refuses_large_buffers_only_and_recovers() {
        let budget = Budget::default();
        let mut hog = budget.share();
        let mut other = budget.share();
        hog.resize(TOTAL_BYTES + FREE_BYTES).unwrap();
        assert!(other.resize(FREE_BYTES).is_ok() && other.resize(FREE_BYTES + 1).is_err());
        drop(hog);
        assert!(other.resize(TOTAL_BYTES).is_ok());
    }
}
