//! Where input lies: folders, partitions and streams of bytes.

pub mod folder;
pub mod lakes;
pub mod partitions;
pub mod progress;
pub mod stream;
