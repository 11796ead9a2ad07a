//! The daemon: connections on tokio, and one thread each for the store, the learner and every source.
//!
//! ```text
//! socket, HTTP, sources -> committer (fsync, then acknowledge) -> trainer -> published model
//! ```
//!
//! Scores and status read only what is published, so they never wait for training or for the disk.
//! `wiring` makes the parts, and hands each one what it uses.

mod admission;
mod budget;
mod checkpointer;
mod committer;
mod config;
mod drafter;
mod feeder;
mod history;
mod http;
mod inlet;
mod lifecycle;
mod linger;
mod listener;
mod metrics;
mod models;
mod monitor;
mod net;
mod priority;
mod publisher;
mod rejections;
mod remaker;
mod socket;
mod startup;
mod store_state;
mod submission;
mod sync;
mod trainer;
mod unverified;
mod upkeep;
mod wiring;

pub use config::Config;
pub use net::{Address, ClientTls, Token, connect};
pub use priority::ask_for_short_turns;
pub use socket::Hello;
pub use wiring::Daemon;
