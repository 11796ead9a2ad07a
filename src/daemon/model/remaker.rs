//! Makes a learner again on threads of its own, when it has rows that are gone and cannot leave them out.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Weak};
use std::time::Instant;

use rayon::ThreadPool;

use crate::learner::{Change, Learner, Optimiser, Remake, Stream};

/// After a remake it rests this many times as long before it heeds corrections, of which a stream may never be free.
const REST_FACTOR: u32 = 4;

pub struct Remaker {
    pool: ThreadPool,
    under_way: Option<UnderWay>,
    resting_until: Instant,
}

struct UnderWay {
    started: Instant,
    missed: Vec<Change>,
    made: Option<Box<Learner>>,
    /// The work breaks off once this has gone.
    _wanted: Arc<()>,
}

impl Remaker {
    pub fn new(pool: ThreadPool) -> Self {
        Self { pool, under_way: None, resting_until: Instant::now() }
    }

    /// When the next remake should start, if one is needed.
    pub fn due(&self, stream: &Stream) -> Option<Instant> {
        let is_needed = self.under_way.is_none() && stream.needs_remaking();
        is_needed.then(|| if stream.forgetting.is_urgent() { Instant::now() } else { self.resting_until })
    }

    /// `done` gets the new learner, or the panic that cut the work short.
    pub fn start_if_due(
        &mut self,
        stream: &Stream,
        done: impl FnOnce(std::thread::Result<Box<Learner>>) + Send + 'static,
    ) {
        if self.due(stream).is_none_or(|due| due > Instant::now()) {
            return;
        }
        let remake = Remake::of(stream);
        let wanted = Arc::new(());
        let watched: Weak<()> = Arc::downgrade(&wanted);
        self.pool.spawn(move || {
            done(catch_unwind(AssertUnwindSafe(|| Box::new(remake.run(|| watched.strong_count() > 0)))))
        });
        self.under_way = Some(UnderWay { started: Instant::now(), missed: Vec::new(), made: None, _wanted: wanted });
    }

    pub fn note(&mut self, change: &Change) {
        if let Some(under_way) = &mut self.under_way {
            under_way.missed.push(change.clone());
        }
    }

    pub fn finish(&mut self, made: Box<Learner>) {
        if let Some(under_way) = &mut self.under_way {
            under_way.made = Some(made);
        }
    }

    /// If the new learner is ready, puts its stream in the place of `stream`, and returns its optimiser.
    pub fn replace(&mut self, stream: &mut Stream) -> Option<Optimiser> {
        let UnderWay { started, missed, made, .. } = self.under_way.take_if(|it| it.made.is_some())?;
        let made = made?;
        Remake::install(made.stream, missed, stream);
        self.resting_until = Instant::now() + REST_FACTOR * started.elapsed();
        Some(made.optimiser)
    }
}
