//! Why a row was not taken.

/// The kind of a fault. Metrics count rejections by it, so the set is small and fixed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    Syntax,
    Value,
    Label,
    NullLabel,
    Class,
    Limit,
    Truncated,
    Store,
}

impl Cause {
    pub const ALL: [Self; 8] = [
        Self::Syntax,
        Self::Value,
        Self::Label,
        Self::NullLabel,
        Self::Class,
        Self::Limit,
        Self::Truncated,
        Self::Store,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Syntax => "syntax",
            Self::Value => "value",
            Self::Label => "label",
            Self::NullLabel => "null_label",
            Self::Class => "class",
            Self::Limit => "limit",
            Self::Truncated => "truncated",
            Self::Store => "store",
        }
    }

    pub fn fault(self, message: impl Into<String>) -> Fault {
        Fault { cause: self, message: message.into() }
    }
}

/// What is wrong with a row, in one line.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct Fault {
    pub cause: Cause,
    pub message: String,
}

impl Fault {
    pub fn no_label() -> Self {
        Cause::Label.fault("the row has no label")
    }

    pub fn at(self, place: u64) -> Rejection {
        Rejection { place, fault: self, text: String::new() }
    }
}

/// A fault, and where it was found.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Rejection {
    /// The line or row number in its source, from 1.
    pub place: u64,
    pub fault: Fault,
    /// The row as text, where it is known.
    pub text: String,
}

/// Users' text for a message: quoted, cut short, and with control characters escaped.
pub fn quoted(text: impl AsRef<[u8]>) -> String {
    const SHOWN: usize = 60;
    let text = text.as_ref();
    let shown = String::from_utf8_lossy(&text[..text.len().min(SHOWN)]);
    format!("{shown:?}{}", if text.len() > SHOWN { "..." } else { "" })
}

#[cfg(test)]
mod tests {
    #[test]
    fn quoted_text_cannot_break_a_line_or_drive_a_terminal() {
        assert_eq!(super::quoted("a\n\x1b[2J"), r#""a\n\u{1b}[2J""#);
        assert_eq!(super::quoted("x".repeat(999)).len(), 65);
    }
}
