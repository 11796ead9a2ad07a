//! A streaming online-learning daemon. Its interfaces are its command line, its socket and its HTTP
//! routes; see the README. `docs/architecture.md` maps the modules.
//!
//! The Rust API is only what the `ansps` binary and the `ansps-ray` package need.

// Much of the store and the learner is there only for the daemon.
#![cfg_attr(not(feature = "daemon"), allow(dead_code, unused_imports))]

// Each module imports only from those above it.
mod spelling;

mod rows;

mod format;

mod store;

mod problem;

mod solver;

mod model;

mod learner;

mod cluster;

#[cfg(feature = "daemon")]
mod daemon;

#[cfg(feature = "daemon")]
mod cli;

#[cfg(test)]
mod testing;

#[cfg(all(feature = "daemon", any(fuzzing, test)))]
#[doc(hidden)]
pub mod fuzz;

#[cfg(feature = "daemon")]
pub use cli::{ClusterSpec, run, run_on_cluster};
pub use cluster::{Cluster, ClusterError, Worker};
