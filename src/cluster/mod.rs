//! The same solver, over shards that live in other processes.
//!
//! The driver runs the one S1 to S7 loop against a [`crate::problem::Sample`] whose operations are
//! messages. Whoever implements [`Cluster`] starts the workers, carries the bytes and restarts the
//! dead; it does no mathematics. `deploy/ray` does that with Ray.

mod driver;
mod folder;
mod holdings;
mod link;
mod message;
#[cfg(test)]
mod tests;
mod worker;

pub use driver::Driver;
pub use folder::Folder;
pub use worker::Worker;

/// Any failure of the cluster itself.
pub type ClusterError = Box<dyn std::error::Error + Send + Sync>;

/// What the driver needs of a cluster.
pub trait Cluster {
    /// Gives each request to the [`Worker`] of the same index, and returns their replies in order.
    /// A worker that has died is to be replaced by a new one, which gets the request instead.
    fn exchange(&mut self, requests: Vec<Vec<u8>>) -> Result<Vec<Vec<u8>>, ClusterError>;

    /// Takes the latest figures by name, at least once a second. Returns false to end the run cleanly.
    fn report(&mut self, figures: &[(&'static str, f64)]) -> Result<bool, ClusterError>;
}
