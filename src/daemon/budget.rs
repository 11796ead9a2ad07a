//! One limit on the memory that all clients together can make the daemon hold.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// Up to this much a connection needs no share, so large requests cannot crowd out small ones.
pub const FREE_BYTES: usize = 128 << 10;
const TOTAL_BYTES: usize = 256 << 20;

#[derive(Clone, Default)]
pub struct Budget(Arc<AtomicUsize>);

#[derive(Debug, thiserror::Error)]
#[error("the daemon is holding too many large requests; try again shortly")]
pub struct Busy;

/// One buffer's share. It is given back when this is dropped.
pub struct Share {
    budget: Budget,
    held: usize,
}

impl Budget {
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
            self.budget.0.fetch_update(Relaxed, Relaxed, total).map_err(|_| Busy)?;
            self.held = wanted;
        }
        Ok(())
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        self.budget.0.fetch_sub(self.held, Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_spent_budget_refuses_large_buffers_only_and_recovers() {
        let budget = Budget::default();
        let (mut hog, mut other) = (budget.share(), budget.share());
        hog.resize(TOTAL_BYTES + FREE_BYTES).unwrap();
        assert!(other.resize(FREE_BYTES).is_ok() && other.resize(FREE_BYTES + 1).is_err());
        drop(hog);
        assert!(other.resize(TOTAL_BYTES).is_ok());
    }
}
