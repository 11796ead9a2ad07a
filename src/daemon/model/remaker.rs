//! Makes a learner again on threads of its own, when it has rows that are gone and cannot leave them out.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Weak};
use std::time::Instant;

use rayon::ThreadPool;

use crate::learner::{Change, Learner};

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
    pub fn due(&self, learner: &Learner) -> Option<Instant> {
        let is_needed = self.under_way.is_none() && learner.needs_remaking();
        is_needed.then(|| if learner.must_forget() { Instant::now() } else { self.resting_until })
    }

    /// `done` gets the new learner, or the panic that cut the work short.
    pub fn start_if_due(
        &mut self,
        learner: &Learner,
        done: impl FnOnce(std::thread::Result<Box<Learner>>) + Send + 'static,
    ) {
        let is_due = self.due(learner).is_some_and(|due| due <= Instant::now());
        let Some(remake) = is_due.then(|| learner.begin_remake()).flatten() else { return };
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

    /// Puts the new learner in the place of `learner`, if it is ready. Says whether it was.
    pub fn replace(&mut self, learner: &mut Learner) -> bool {
        let Some(UnderWay { started, missed, made: Some(made), .. }) = self.under_way.take_if(|it| it.made.is_some())
        else {
            return false;
        };
        let old = std::mem::replace(learner, *made);
        learner.succeed(old, missed);
        self.resting_until = Instant::now() + REST_FACTOR * started.elapsed();
        true
    }
}
