//! What makes two rows the same one: ids and digests.

pub mod digest;
pub mod named;
pub mod ticket;
