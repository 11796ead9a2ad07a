//! The same solver, over shards that live in other processes.
//!
//! The driver runs the one S1 to S7 loop against a [`crate::problem::Sample`] whose operations are
//! messages. Whoever implements [`Cluster`] starts the workers, carries the bytes and restarts the
//! dead; it does no mathematics. `python/ansps_ray` does that with Ray.

mod driver;
mod folder;
mod holdings;
mod link;
mod message;
mod remote;
#[cfg(test)]
mod tests;
mod transport;
mod worker;

pub use driver::Driver;
pub use folder::Folder;
pub use transport::{Cluster, ClusterError};
pub use worker::Worker;
