//! The ways in which clients reach a daemon: HTTP and the socket, and the connections under both.

pub mod budget;
pub mod http;
pub mod linger;
pub mod listener;
pub mod net;
pub mod socket;
pub mod unverified;
