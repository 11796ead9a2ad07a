//! `ansps forecast`.

mod command;
mod options;
mod report;
mod writing;

pub use command::{Args, run};
