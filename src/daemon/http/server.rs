//! All the routes together, and the life of a connection.

use std::sync::Arc;
use std::time::Duration;

use axum::http::StatusCode;
use axum::{Router, middleware};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::guard::{self, Guard};
use super::model::ModelRoutes;
use super::monitoring;
use super::refusal::Refusal;
use super::rows::RowRoutes;
use crate::daemon::listener::Listener;
use crate::daemon::metrics::PortMetrics;
use crate::daemon::monitor::Monitor;
use crate::daemon::net::Stream;

/// A connection is asked to end after this long and is cut a little later, so one that stalls cannot stay.
const LIFETIME: Duration = Duration::from_secs(300);
const TIME_TO_END: Duration = Duration::from_secs(60);
const HEADER_TIME: Duration = Duration::from_secs(30);
/// It bounds a request's headers, and what an idle connection holds.
const BUFFER_BYTES: usize = 64 << 10;
const REFUSAL: &[u8] = b"HTTP/1.1 503 Service Unavailable\r\nconnection: close\r\ncontent-length: 33\r\n\r\n{\"error\":\"too many connections\"}\n";

pub fn routes(guard: Guard, rows: RowRoutes, model: ModelRoutes, monitor: Monitor) -> Router {
    monitoring::routes(monitor, guard.lifecycle.clone())
        .merge(rows.routes())
        .merge(model.routes())
        .fallback(async || Refusal(StatusCode::NOT_FOUND, "no such route; the status is at /v1/status".into()))
        .layer(middleware::from_fn_with_state(Arc::new(guard), guard::check))
}

pub async fn serve(
    listener: Listener,
    routes: Router,
    metrics: PortMetrics,
    stopping: CancellationToken,
    tasks: TaskTracker,
) {
    let stops_connections = stopping.clone();
    let handle = move |stream, _| converse(stream, routes.clone(), stops_connections.clone());
    listener.serve(REFUSAL.to_vec(), metrics, stopping, tasks, handle).await;
}

async fn converse(stream: Stream, routes: Router, stopping: CancellationToken) {
    let mut options = hyper::server::conn::http1::Builder::new();
    options.timer(TokioTimer::new()).header_read_timeout(HEADER_TIME).half_close(true).max_buf_size(BUFFER_BYTES);
    let connection = options.serve_connection(TokioIo::new(stream), TowerToHyperService::new(routes));
    let mut connection = std::pin::pin!(connection);
    let has_ended = matches!(stopping.run_until_cancelled(timeout(LIFETIME, &mut connection)).await, Some(Ok(_)));
    if !has_ended {
        connection.as_mut().graceful_shutdown();
        let _ = timeout(TIME_TO_END, connection).await;
    }
}
