//! The stages of a daemon's life, and the threads that it cannot live without.

use std::panic::{AssertUnwindSafe, catch_unwind};

use anyhow::{Context, Result, anyhow};
use tokio::sync::oneshot;
use tokio_util::sync::CancellationToken;

/// Each token is cancelled once, in this order, to say that its stage has been reached.
#[derive(Clone, Default)]
pub struct Lifecycle {
    pub ready: CancellationToken,
    pub stopping: CancellationToken,
    pub closing_store: CancellationToken,
}

impl Lifecycle {
    /// Runs a part of the daemon on a thread of its own. If it fails, the whole daemon stops and says
    /// why, since one that looked healthy without it would mislead.
    pub fn spawn<F>(&self, name: &'static str, part: F) -> Result<impl Future<Output = Result<()>> + use<F>>
    where
        F: FnOnce() -> Result<()> + Send + 'static,
    {
        let stopping = self.stopping.clone();
        let (ended, outcome) = oneshot::channel();
        std::thread::Builder::new().name(name.into()).spawn(move || {
            let result = catch_unwind(AssertUnwindSafe(part))
                .unwrap_or_else(|_| Err(anyhow!("it panicked")))
                .with_context(|| format!("the {name} thread failed; every acknowledged row is in the store"));
            if let Err(error) = &result {
                tracing::error!("{error:#}");
                stopping.cancel();
            }
            let _ = ended.send(result);
        })?;
        Ok(async { outcome.await? })
    }
}
