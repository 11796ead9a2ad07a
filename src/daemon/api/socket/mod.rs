//! The line socket. One half of a connection reads, scores and submits; the other writes the replies
//! in order, each once its rows are on disk. `docs/protocol.md` describes the protocol.

mod arrow;
mod hangup;
mod hello;
mod input;
mod replies;
mod server;
mod session;
mod text;

pub use hello::Hello;
pub use server::serve;
pub use session::Socket;
