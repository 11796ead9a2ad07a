//! The command line: one file a command.

mod checkpoints;
mod client;
mod commands;
mod compact;
mod config;
mod demo;
mod distributed;
mod exit;
mod export;
mod flags;
mod forecast;
mod forget;
mod health;
mod heap;
mod input;
mod keys;
mod main;
mod model_args;
mod output;
mod plot;
mod predict;
mod replay;
mod send;
mod serve;
mod status;
mod store;
mod train;
mod values;

pub use distributed::{ClusterSpec, run_on_cluster};
pub use keys::Keywords;
pub use main::{run, run_with};
pub use replay::{Replay, Replayed};
#[cfg(any(fuzzing, test))]
pub use serve::config_from as serve_config;
