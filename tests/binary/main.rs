//! Tests of the real binary, as its users run it. They need nothing but loopback.

mod access;
mod auto;
mod certificate;
mod charts;
mod claims;
mod commands;
mod crashes;
mod csv;
mod dirty;
mod exports;
mod forests;
mod formats;
mod harness;
mod http;
mod interfaces;
mod large_series;
mod lifecycle;
mod limits;
mod memory;
mod null_words;
mod operations;
mod refusals;
mod released;
mod send;
mod socket;
mod watcher;
