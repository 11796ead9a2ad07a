//! The HTTP port: its routes, and the life of a connection.

mod body;
mod guard;
mod model;
mod rows;

use std::sync::Arc;
use std::time::Duration;

use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router, middleware};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use serde_json::json;
use tokio_util::task::TaskTracker;

use super::listener::{GREETING_TIME, Listener};
use super::shared::{Shared, locked};
use super::{Stream, metrics, status};

/// A connection is asked to end after this long and cut a minute later, so one that stalls cannot stay.
const LIFETIME: Duration = Duration::from_secs(300);
const REFUSAL: &[u8] = b"HTTP/1.1 503 Service Unavailable\r\nconnection: close\r\ncontent-length: 33\r\n\r\n{\"error\":\"too many connections\"}\n";

type Daemon = State<Arc<Shared>>;

/// Any failure, as `{"error": "..."}`.
pub struct Refusal(StatusCode, String);

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        (self.0, Json(json!({ "error": self.1 }))).into_response()
    }
}

impl From<anyhow::Error> for Refusal {
    fn from(error: anyhow::Error) -> Self {
        Self(StatusCode::INTERNAL_SERVER_ERROR, format!("{error:#}"))
    }
}

/// Runs work that would hold up the runtime's other connections.
async fn blocking<T: Send + 'static>(work: impl FnOnce() -> Result<T, Refusal> + Send + 'static) -> Result<T, Refusal> {
    tokio::task::spawn_blocking(work).await.map_err(anyhow::Error::from)?
}

fn routes(shared: &Arc<Shared>) -> Router {
    let asset =
        |kind: &'static str, text: &'static str| get(move || async move { ([(header::CONTENT_TYPE, kind)], text) });
    Router::new()
        .route("/", asset("text/html; charset=utf-8", include_str!("page/index.html")))
        .route("/page.css", asset("text/css", include_str!("page/page.css")))
        .route("/page.js", asset("text/javascript", include_str!("page/page.js")))
        .route("/healthz", get(async || "ok\n"))
        .route("/readyz", get(readiness))
        .route("/metrics", get(scrape))
        .route(
            "/v1/status",
            get(async |State(shared): Daemon| blocking(move || Ok(Json(status::describe(&shared)))).await),
        )
        .route("/v1/history", get(async |State(shared): Daemon| Json(locked(&shared.history).describe())))
        .route("/v1/samples", post(rows::samples))
        .route("/v1/predict", post(rows::predict))
        .route("/v1/model", get(model::export))
        .route("/v1/model/pin", post(model::pin).delete(model::unpin))
        .route("/v1/checkpoint", post(model::checkpoint))
        .fallback(async || Refusal(StatusCode::NOT_FOUND, "no such route; the status is at /v1/status".into()))
        .layer(middleware::from_fn_with_state(shared.clone(), guard::check))
        .with_state(shared.clone())
}

async fn readiness(State(shared): Daemon) -> (StatusCode, &'static str) {
    match (shared.ready.is_cancelled(), shared.stopping.is_cancelled()) {
        (true, false) => (StatusCode::OK, "ready\n"),
        (_, true) => (StatusCode::SERVICE_UNAVAILABLE, "stopping\n"),
        (false, _) => (StatusCode::SERVICE_UNAVAILABLE, "reading the store\n"),
    }
}

async fn scrape(State(shared): Daemon) -> Result<impl IntoResponse, Refusal> {
    Ok((
        [(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")],
        blocking(move || Ok(metrics::render(&shared))).await?,
    ))
}

pub async fn serve(listener: Listener, shared: Arc<Shared>, tasks: TaskTracker) {
    let (routes, stopping) = (routes(&shared), shared.stopping.clone());
    let handle = move |stream: Stream, _| {
        let (service, stopping) = (TowerToHyperService::new(routes.clone()), stopping.clone());
        async move {
            let mut options = hyper::server::conn::http1::Builder::new();
            options
                .timer(TokioTimer::new())
                .header_read_timeout(3 * GREETING_TIME)
                .half_close(true)
                .max_buf_size(64 << 10);
            let mut connection = std::pin::pin!(options.serve_connection(TokioIo::new(stream), service));
            if stopping
                .run_until_cancelled(tokio::time::timeout(LIFETIME, &mut connection))
                .await
                .is_none_or(|ended| ended.is_err())
            {
                connection.as_mut().graceful_shutdown();
                let _ = tokio::time::timeout(Duration::from_secs(60), connection).await;
            }
        }
    };
    listener.serve("http", REFUSAL, &shared, tasks, handle).await;
}
