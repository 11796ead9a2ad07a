//! A streaming online-learning daemon. Its interfaces are its command line, its socket and its HTTP
//! routes; see the README. `docs/architecture.md` maps the modules.

// Each module imports only from those above it.
mod sample;

mod format;

mod store;

mod problem;

mod solver;

mod model;

mod learner;

mod daemon;

mod cli;

#[cfg(test)]
mod testing;

pub use cli::run;
