//! Files and folders: where they lie, and how they are written so that they last.

pub mod files;
pub mod lock;
pub mod mapping;
pub mod paths;
pub mod spare;
