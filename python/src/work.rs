//! Long work: without the GIL, on threads of its own, and open to Ctrl-C.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use pyo3::prelude::*;
use rayon::ThreadPool;

use crate::errors::value_error;

/// How often the calling thread looks for a signal.
const SIGNAL_PERIOD: Duration = Duration::from_millis(50);

/// A pool with this many threads, or with 0 one for each core. A forked process has none of its parent's threads,
/// and so gets pools of its own.
fn pool(threads: usize) -> PyResult<Arc<ThreadPool>> {
    type Pools = Vec<((u32, usize), Arc<ThreadPool>)>;
    static POOLS: Mutex<Pools> = Mutex::new(Vec::new());
    let mut pools = POOLS.lock().unwrap_or_else(PoisonError::into_inner);
    let key = (std::process::id(), threads);
    if let Some((_, pool)) = pools.iter().find(|(other, _)| *other == key) {
        return Ok(pool.clone());
    }
    let pool = Arc::new(rayon::ThreadPoolBuilder::new().num_threads(threads).build().map_err(value_error)?);
    pools.push((key, pool.clone()));
    Ok(pool)
}

/// Whether work should go on.
#[derive(Default)]
pub struct Interrupt(AtomicBool);

impl Interrupt {
    pub fn check(&self) -> ControlFlow<()> {
        if self.0.load(Relaxed) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }
}

/// Runs `work`. If a signal's handler raises meanwhile, `work` is told, and that exception is raised once it has ended.
pub fn interruptibly<T: Send>(
    python: Python<'_>,
    threads: usize,
    work: impl FnOnce(&Interrupt) -> T + Send,
) -> PyResult<T> {
    let pool = pool(threads)?;
    let interrupt = &Interrupt::default();
    python.detach(|| {
        let (sender, done) = channel();
        let outcome = pool.in_place_scope(|scope| {
            scope.spawn(move |_| _ = sender.send(work(interrupt)));
            loop {
                match done.recv_timeout(SIGNAL_PERIOD) {
                    Err(RecvTimeoutError::Timeout) => {}
                    outcome => return Ok(outcome),
                }
                // Python runs handlers only on its main thread, which is why the work is on another.
                Python::attach(|python| python.check_signals()).inspect_err(|_| interrupt.0.store(true, Relaxed))?;
            }
        });
        outcome.and_then(|outcome| outcome.map_err(value_error))
    })
}

/// Runs a step that is too short to hand to another thread. This thread stands in for a pool of one.
pub fn briefly<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    thread_local! {
        // It fails if this thread is in a pool already, which then serves.
        static POOL: Option<ThreadPool> = rayon::ThreadPoolBuilder::new().num_threads(1).use_current_thread().build().ok();
    }
    POOL.with(|_| work())
}
