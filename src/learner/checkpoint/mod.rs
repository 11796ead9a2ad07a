//! The learner's state in a checkpoint, so that a restart needs no retraining. It only saves time: whatever cannot be
//! used is trained again from the store.

pub mod resume;
pub mod state;
