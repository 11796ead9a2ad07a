//! What only the stores of earlier releases need.

pub mod no_spares;
