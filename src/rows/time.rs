//! Time, as rows and records carry it.

/// Milliseconds since the Unix epoch.
pub type Millis = i64;

/// What a row's time said of its clock. Only a forecast asks, since only it must go on with the same one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
pub enum Written {
    /// A date or a time with no offset, which has been read as UTC.
    #[default]
    Local,
    /// One that was this many minutes ahead of UTC.
    Offset(i16),
    /// A timestamp of a column that has a zone.
    Zoned,
    /// A number, which has been read as a Unix time.
    Number,
}

/// The wall clock.
pub fn now() -> Millis {
    let since_epoch = std::time::UNIX_EPOCH.elapsed().unwrap_or_default();
    since_epoch.as_millis() as Millis
}

pub fn millis(duration: std::time::Duration) -> Millis {
    duration.as_millis().try_into().unwrap_or(Millis::MAX)
}
