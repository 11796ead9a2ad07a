//! What the program that runs the workers has to provide.

/// Any failure of the cluster itself, such as a worker that cannot be started. It ends the run.
pub type ClusterError = Box<dyn std::error::Error + Send + Sync>;

/// What the driver needs of a cluster: a fixed number of workers, and a way to carry bytes to them and back.
///
/// Requests and replies are opaque, and only the same version of ansps can read them.
pub trait Cluster {
    /// Gives each request to the [`Worker`](crate::Worker) of the same index, and returns their replies in order.
    /// A worker that has died is to be replaced by a new one, which gets the request instead.
    fn exchange(&mut self, requests: Vec<Vec<u8>>) -> Result<Vec<Vec<u8>>, ClusterError>;

    /// Takes the latest figures by name, at least once a second. Returns false to end the run cleanly.
    fn report(&mut self, figures: &[(&'static str, f64)]) -> Result<bool, ClusterError>;
}
