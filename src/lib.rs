//! A streaming online-learning daemon. Its interfaces are its command line, its socket and its HTTP
//! routes; see the README. `docs/architecture.md` maps the modules.
//!
//! The Rust API is only what the `ansps` binary and the `ansps-ray` package need.

// Each module imports only from those above it.
mod sample;

mod format;

mod store;

mod problem;

mod solver;

mod model;

mod learner;

mod cluster;

mod daemon;

mod cli;

#[cfg(test)]
mod testing;

#[cfg(any(fuzzing, test))]
#[doc(hidden)]
pub mod fuzz;

pub use cli::{ClusterSpec, run, run_on_cluster};
pub use cluster::{Cluster, ClusterError, Worker};
