//! What happens to a row that has an id, as a table.

use crate::rows::Label;

/// What has come under an id so far.
#[derive(Clone, Debug, PartialEq)]
pub enum Seen {
    Nothing,
    /// A row that is held for its label.
    Row,
    /// A label that waits for its row.
    Label(Label),
    Both(Label),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Join {
    /// It is a row, and is held for its label.
    Hold,
    /// It is a label, and waits for its row.
    Wait,
    /// It is a row with its own label.
    Store,
    /// Its label completes the held row.
    GiveLabel,
    /// The waiting label completes it.
    TakeLabel,
    /// Its label replaces the one that the row has.
    Correct,
    Duplicate,
}

impl Seen {
    /// What a row with this `label`, if any, does.
    pub fn meets(&self, label: Option<&Label>, has_features: bool) -> Join {
        match (self, label) {
            (Self::Nothing, None) => Join::Hold,
            (Self::Label(_), None) => Join::TakeLabel,
            (Self::Row | Self::Both(_), None) => Join::Duplicate,
            (Self::Nothing | Self::Label(_), Some(_)) if has_features => Join::Store,
            (Self::Label(old) | Self::Both(old), Some(new)) if old == new => Join::Duplicate,
            (Self::Nothing | Self::Label(_), Some(_)) => Join::Wait,
            (Self::Row, Some(_)) => Join::GiveLabel,
            (Self::Both(_), Some(_)) => Join::Correct,
        }
    }
}
