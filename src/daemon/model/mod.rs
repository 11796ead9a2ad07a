//! From committed rows to the model that is served and shipped.

pub mod checkpointer;
pub mod models;
pub mod publisher;
pub mod remaker;
pub mod trainer;
