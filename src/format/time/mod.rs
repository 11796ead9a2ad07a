//! Times as people and programs write them.

pub mod dates;
pub mod iso8601;
pub mod parts;
pub mod strftime;
pub mod value;
