//! All the routes together, and the life of a connection.

use std::sync::Arc;
use std::time::Duration;

use axum::http::{Method, StatusCode};
use axum::{Router, middleware};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::forget::ForgetRoute;
use super::guard::{self, Guard};
use super::model::ModelRoutes;
use super::monitoring;
use super::refusal::Refusal;
use super::rows::RowRoutes;
use super::wire::Wire;
use crate::daemon::api::linger;
use crate::daemon::api::listener::Listener;
use crate::daemon::api::net::Stream;
use crate::daemon::observe::metrics::PortMetrics;
use crate::daemon::observe::monitor::Monitor;
use crate::spelling::option;

/// A connection is asked to end after this long and is cut a little later, so one that stalls cannot stay.
const LIFETIME: Duration = Duration::from_secs(300);
const TIME_TO_END: Duration = Duration::from_secs(60);
const HEADER_TIME: Duration = Duration::from_secs(30);
/// It bounds a request's headers, and what an idle connection holds.
const BUFFER_BYTES: usize = 64 << 10;

pub fn routes(guard: Guard, rows: RowRoutes, forget: ForgetRoute, model: ModelRoutes, monitor: Monitor) -> Router {
    monitoring::routes(monitor, guard.lifecycle.clone())
        .merge(rows.routes())
        .merge(forget.routes())
        .merge(model.routes())
        .fallback(async || Refusal(StatusCode::NOT_FOUND, "no such route; the status is at /v1/status".into()))
        .method_not_allowed_fallback(wrong_method)
        .layer(middleware::from_fn_with_state(Arc::new(guard), guard::check))
}

async fn wrong_method(method: Method) -> Refusal {
    let message = format!("this route does not take {method}; the Allow header lists what it takes");
    Refusal(StatusCode::METHOD_NOT_ALLOWED, message)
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
    let refusal =
        Refusal(StatusCode::SERVICE_UNAVAILABLE, format!("too many connections ({})", option("max_connections")));
    listener.serve(refusal.into_bytes(), metrics, stopping, tasks, handle).await;
}

async fn converse(stream: Stream, routes: Router, stopping: CancellationToken) {
    let mut wire = Wire { stream, withheld: None };
    let failure = answer_requests(&mut wire, routes, &stopping).await;
    let last_words = wire.withheld.map(|status| unparsed(status, failure).into_bytes());
    linger::close(wire.stream, &last_words.unwrap_or_default(), &stopping).await;
}

/// The refusal of a request that hyper could not parse.
fn unparsed(status: StatusCode, failure: Option<hyper::Error>) -> Refusal {
    let message = match failure {
        _ if status != StatusCode::BAD_REQUEST => {
            format!("the request's address and headers are too many, or longer than {} KiB", BUFFER_BYTES >> 10)
        }
        Some(cause) => format!("the request is not valid HTTP: {cause}"),
        None => "the request is not valid HTTP".into(),
    };
    Refusal(status, message)
}

/// Returns the error that ended the connection, if one did.
async fn answer_requests(wire: &mut Wire, routes: Router, stopping: &CancellationToken) -> Option<hyper::Error> {
    let mut options = hyper::server::conn::http1::Builder::new();
    options.timer(TokioTimer::new()).header_read_timeout(HEADER_TIME).half_close(true).max_buf_size(BUFFER_BYTES);
    let connection = options.serve_connection(TokioIo::new(wire), TowerToHyperService::new(routes));
    let mut connection = std::pin::pin!(connection);
    if let Some(Ok(outcome)) = stopping.run_until_cancelled(timeout(LIFETIME, &mut connection)).await {
        return outcome.err();
    }
    connection.as_mut().graceful_shutdown();
    timeout(TIME_TO_END, connection).await.ok()?.err()
}
