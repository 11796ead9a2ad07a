//! Limits on input, each far above real use. `docs/guarantees.md` lists them for users.

/// Bytes in one line of text.
pub const LINE_BYTES: usize = 16 << 20;
/// Features in one row.
pub const ROW_FEATURES: usize = 1 << 20;
/// Bytes in a feature's name or a text label.
pub const NAME_BYTES: usize = 1024;
/// Distinct features, unless `max_features` says otherwise.
pub const DISTINCT_FEATURES: usize = 1 << 24;
/// Bytes in the names of all features together.
pub const ALL_NAMES_BYTES: usize = 1 << 30;
/// Classes in a multiclass task.
pub const CLASSES: usize = 1000;
/// Bytes in an HTTP request's body, or in one Arrow message on the socket.
pub const REQUEST_BYTES: usize = 64 << 20;
/// Bytes that a request or an Arrow message may hold once decompressed.
pub const DECOMPRESSED_BYTES: usize = 256 << 20;
