//! Time, as rows and records carry it.

/// Milliseconds since the Unix epoch.
pub type Millis = i64;

/// The wall clock.
pub fn now() -> Millis {
    let since_epoch = std::time::UNIX_EPOCH.elapsed().unwrap_or_default();
    since_epoch.as_millis() as Millis
}

pub fn millis(duration: std::time::Duration) -> Millis {
    duration.as_millis().try_into().unwrap_or(Millis::MAX)
}
