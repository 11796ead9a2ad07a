//! What a daemon says about itself: its status, its metrics and their recent past.

pub mod history;
pub mod metrics;
pub mod monitor;
