//! The daemon: connections on tokio, and one thread each for the store, the learner and every source.
//!
//! ```text
//! socket, HTTP, sources -> committer (fsync, then acknowledge) -> trainer -> published model
//! ```
//!
//! Scores and status read only what is published, so they never wait for training or for the disk.
//! `wiring` makes the parts, and hands each one what it uses.

mod api;
mod config;
mod ingest;
mod lifecycle;
mod model;
mod observe;
mod priority;
mod startup;
mod sync;
mod wiring;

pub use api::net::{Address, ClientTls, Token, connect};
pub use api::socket::Hello;
pub use config::Config;
pub use priority::ask_for_short_turns;
pub use wiring::Daemon;
