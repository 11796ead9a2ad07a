//! The learner's latest model, and the one that is served.

use std::sync::Arc;

use arc_swap::{ArcSwap, ArcSwapOption};

use crate::learner::{Learner, Options, Report};
use crate::model::{Model, Task};

/// The learner's latest word.
pub struct Published {
    pub model: Arc<Model>,
    pub report: Report,
}

/// A model that is served in place of the learner's.
pub struct StandIn {
    pub model: Arc<Model>,
    pub reason: Reason,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Reason {
    /// A checkpoint, until the learner has caught up with the store.
    Restarting,
    /// The initial model, until the learner has seen as many rows as it had.
    Initial,
    Pinned,
}

/// Reading takes no lock, and never waits for a writer.
pub struct Models {
    published: ArcSwap<Published>,
    stand_in: ArcSwapOption<StandIn>,
}

impl Models {
    pub fn new(options: &Options) -> Self {
        let blank = Learner::for_store(options.clone(), Task::Binary, Default::default()).stream;
        let published = Published { model: Arc::new(blank.versioned_model(0)), report: blank.report() };
        Self { published: ArcSwap::from_pointee(published), stand_in: ArcSwapOption::empty() }
    }

    pub fn published(&self) -> Arc<Published> {
        self.published.load_full()
    }

    /// Returns what was published before.
    pub fn publish(&self, published: Arc<Published>) -> Arc<Published> {
        self.published.swap(published)
    }

    /// The model that scores rows now.
    pub fn served(&self) -> Arc<Model> {
        match &*self.stand_in.load() {
            Some(stand_in) => stand_in.model.clone(),
            None => self.published.load().model.clone(),
        }
    }

    pub fn stand_in(&self) -> Option<Arc<StandIn>> {
        self.stand_in.load_full()
    }

    pub fn set_stand_in(&self, stand_in: Option<StandIn>) {
        self.stand_in.store(stand_in.map(Arc::new));
    }

    /// Says that the learner has learned every row, of which it has seen this many. That may end a stand-in's turn.
    pub fn note_caught_up(&self, rows_seen: usize) {
        let current = self.stand_in();
        let is_over = current.as_ref().is_some_and(|stand_in| match stand_in.reason {
            Reason::Restarting => true,
            Reason::Initial => rows_seen >= stand_in.model.info.rows,
            Reason::Pinned => false,
        });
        if is_over {
            // Unless a model has been pinned since.
            self.stand_in.compare_and_swap(&current, None);
        }
    }
}
