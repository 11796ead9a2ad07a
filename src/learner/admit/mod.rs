//! Which rows a learner takes.

pub mod intake;
pub mod joining;
pub mod label_validator;
pub mod memory;
pub mod recent_labels;
pub mod synonyms;
