//! Input of every kind into [`Batch`](crate::rows::Batch)es. All commands and sources read through here.
//!
//! A fault in one row is a [`Rejection`](crate::rows::Rejection) inside its batch and costs no
//! other row. A fault in the input as a whole is a [`FormatError`].

/// Warns the first time that this place is reached, since every row of an input may reach it.
macro_rules! warn_once {
    ($($message:tt)*) => {{
        static WARNED: std::sync::Once = std::sync::Once::new();
        WARNED.call_once(|| tracing::warn!($($message)*));
    }};
}

mod folder;
mod input;
mod ipc;
mod json;
mod libsvm;
mod lines;
mod memory;
mod parquet;
mod roles;
mod table;
#[cfg(test)]
mod tests;
mod vw;
mod write;

pub use folder::{fingerprint, list_files};
pub use input::{Reader, collect_bounded, is_parquet};
pub use ipc::{IPC_MARKER, IpcDecoder};
pub use lines::{Note, line_too_long, parse_lines};
pub use memory::Rows;
pub use parquet::row_group_sizes;
pub use roles::{Purpose, TableOptions};
pub use table::is_guarded_panic;
pub use write::{reject_unlabelled, rejected_row, write_row};

/// Why an input cannot be read any further.
#[derive(Debug, thiserror::Error)]
pub enum FormatError {
    #[error("{0}")]
    Io(#[from] std::io::Error),
    #[error("not a readable {format}: {cause}")]
    Malformed { format: &'static str, cause: String },
    /// The table is readable, but what its columns mean is not clear.
    #[error("{0}")]
    Layout(String),
    #[error("{what} is larger than the limit of {} MiB; send it in smaller parts", limit >> 20)]
    TooLarge { what: &'static str, limit: usize },
}

impl FormatError {
    fn malformed(format: &'static str, cause: impl ToString) -> Self {
        // The cause may quote the input.
        let cause = cause.to_string().chars().take(300).map(|c| if c.is_control() { ' ' } else { c }).collect();
        Self::Malformed { format, cause }
    }
}
