//! Warnings that are given once.

/// Warns the first time that this place is reached, since every row of an input may reach it.
macro_rules! warn_once {
    ($($message:tt)*) => {{
        static WARNED: std::sync::Once = std::sync::Once::new();
        WARNED.call_once(|| tracing::warn!($($message)*));
    }};
}

pub(super) use warn_once;
