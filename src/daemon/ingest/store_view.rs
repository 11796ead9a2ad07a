//! What the committer tells the other parts about the store.

use std::ops::Range;
use std::sync::Mutex;

use crate::daemon::sync::locked;
use crate::learner::LabelValidator;
use crate::rows::Mark;
use crate::store::{Store, WriteError};

#[derive(Clone, Debug, Default)]
pub struct StoreFigures {
    pub rows: Range<u64>,
    /// How many of those are gone, and how many that retention has dropped were.
    pub gaps: u64,
    pub dropped_gaps: u64,
    pub held_rows: u64,
    pub waiting_labels: u64,
    pub forgotten_rows: u64,
    pub bytes: u64,
    pub segments: usize,
    pub vocabulary_size: Mark,
    /// Why the last write failed, until one works.
    pub error: Option<WriteError>,
}

impl StoreFigures {
    pub fn row_count(&self) -> usize {
        self.rows.clone().count() - self.gaps as usize
    }
}

/// The store's figures and the check that its labels must pass, as of the last commit.
pub struct StoreView {
    figures: Mutex<StoreFigures>,
    validator: Mutex<LabelValidator>,
}

impl StoreView {
    pub fn new(validator: LabelValidator) -> Self {
        Self { figures: Mutex::default(), validator: Mutex::new(validator) }
    }

    pub fn figures(&self) -> StoreFigures {
        locked(&self.figures).clone()
    }

    /// Takes the store's figures, and logs a change in its health.
    pub fn update(&self, store: &Store, error: Option<WriteError>) {
        let figures = StoreFigures {
            rows: store.rows(),
            gaps: store.state.gaps.kept(),
            dropped_gaps: store.state.gaps.dropped,
            held_rows: store.state.held_rows(),
            waiting_labels: store.state.waiting_labels(),
            forgotten_rows: store.state.forgotten_rows(),
            bytes: store.log.segments.bytes(),
            segments: store.log.segments.list.len(),
            vocabulary_size: store.vocabulary().mark(),
            error: error.clone(),
        };
        let earlier = std::mem::replace(&mut *locked(&self.figures), figures).error;
        match error {
            _ if error == earlier => {}
            Some(error) => tracing::error!("{error}"),
            None => tracing::info!("the store is writing again"),
        }
    }

    pub fn validator(&self) -> LabelValidator {
        locked(&self.validator).clone()
    }

    pub fn set_validator(&self, validator: &LabelValidator) {
        locked(&self.validator).clone_from(validator);
    }
}
