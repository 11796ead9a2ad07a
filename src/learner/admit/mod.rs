//! Which rows a learner takes.

pub mod intake;
pub mod joining;
pub mod label_validator;
