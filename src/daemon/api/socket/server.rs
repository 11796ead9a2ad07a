//! The life of a connection.

use std::sync::Arc;

use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::hangup::Hangup;
use super::input::Input;
use super::replies::{self, Reply};
use super::session::{Session, Socket};
use crate::daemon::api::listener::Listener;
use crate::daemon::api::net::Stream;
use crate::daemon::ingest::inlet::Inlet;
use crate::format::IPC_MARKER;
use crate::spelling::option;

pub async fn serve(listener: Listener, socket: Socket, stopping: CancellationToken, tasks: TaskTracker) {
    let refusal = format!("error: too many connections ({})\n", option("max_connections"));
    let metrics = socket.metrics.port(Inlet::Socket);
    let socket = Arc::new(socket);
    let stops_connections = stopping.clone();
    let handle = move |stream, peer| converse(socket.clone(), stream, peer, stops_connections.child_token());
    listener.serve(refusal.into_bytes(), metrics, stopping, tasks, handle).await;
}

async fn converse(socket: Arc<Socket>, stream: Stream, peer: String, stopping: CancellationToken) {
    let (reader, writer) = tokio::io::split(stream);
    let (outbox, replies) = replies::channel();
    let reading = async {
        let mut session = Session::new(&socket, Input::new(reader, socket.budget.share(), stopping), outbox, peer);
        if let Err(Hangup::Refused(cause)) = read(&mut session).await {
            let _ = session.outbox.send(Reply::Text(format!("error: {cause}\n").into_bytes())).await;
        }
        let Session { input, outbox, .. } = session;
        drop(outbox);
        input.linger().await;
    };
    tokio::join!(reading, replies.write_to(writer, &socket.checkpointer));
}

async fn read(session: &mut Session<'_>) -> Result<(), Hangup> {
    session.open().await?;
    while IPC_MARKER.starts_with(&session.input.buffer) && session.input.fill().await? {}
    if session.input.buffer.starts_with(&IPC_MARKER) { session.read_arrow().await } else { session.read_text().await }
}
