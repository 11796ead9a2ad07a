//! From a command's outcome to its exit code.

use std::io::ErrorKind;

use anyhow::Result;

use super::output;

/// Options that cannot work, as opposed to a run that failed.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Usage(pub String);

/// Reports a failure, unless it is only that the reader of the output has gone.
pub fn exit_code(outcome: Result<()>) -> u8 {
    let Err(error) = outcome else { return 0 };
    let io_error = error.root_cause().downcast_ref::<std::io::Error>();
    if io_error.is_some_and(|cause| cause.kind() == ErrorKind::BrokenPipe) {
        return 0;
    }
    output::report_failure(&error);
    if error.is::<Usage>() { 2 } else { 1 }
}

/// A clap error on one line, without its usage text.
pub fn cause_of(error: &clap::Error) -> String {
    let text = error.to_string();
    text.trim_start_matches("error: ")
        .lines()
        .take_while(|line| !line.is_empty())
        .map(str::trim)
        .collect::<Vec<_>>()
        .join(" ")
}
