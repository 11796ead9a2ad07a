//! Faults in an input as a whole.

/// How much of a decoder's own message is shown.
const SHOWN_CAUSE_CHARS: usize = 300;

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
    pub(super) fn malformed(format: &'static str, cause: impl ToString) -> Self {
        // The cause may quote the input.
        let cause =
            cause.to_string().chars().take(SHOWN_CAUSE_CHARS).map(|c| if c.is_control() { ' ' } else { c }).collect();
        Self::Malformed { format, cause }
    }

    /// A limit that was passed inside a stream comes out wrapped in an I/O error.
    pub(super) fn unwrap_io(self) -> Self {
        match self {
            Self::Io(error) => error.downcast().unwrap_or_else(Self::Io),
            other => other,
        }
    }
}
