//! The status page, the status, the metrics and the probes.

use std::sync::Arc;

use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use axum::routing::get;
use axum::{Json, Router};

use super::refusal::{Refusal, blocking};
use crate::daemon::lifecycle::Lifecycle;
use crate::daemon::observe::monitor::Monitor;

pub fn routes(monitor: Monitor, lifecycle: Lifecycle) -> Router {
    let asset =
        |kind: &'static str, text: &'static str| get(move || async move { ([(header::CONTENT_TYPE, kind)], text) });
    Router::new()
        .route("/", asset("text/html; charset=utf-8", include_str!("page/index.html")))
        .route("/page.css", asset("text/css", include_str!("page/page.css")))
        .route("/page.js", asset("text/javascript", include_str!("page/page.js")))
        .route("/healthz", get(async || "ok\n"))
        .route("/readyz", get(readiness).with_state(lifecycle))
        .route("/metrics", get(scrape))
        .route("/v1/status", get(status))
        .route("/v1/history", get(history))
        .with_state(Arc::new(monitor))
}

async fn readiness(State(lifecycle): State<Lifecycle>) -> (StatusCode, &'static str) {
    if lifecycle.stopping.is_cancelled() {
        (StatusCode::SERVICE_UNAVAILABLE, "stopping\n")
    } else if lifecycle.ready.is_cancelled() {
        (StatusCode::OK, "ready\n")
    } else {
        (StatusCode::SERVICE_UNAVAILABLE, "reading the store\n")
    }
}

async fn scrape(State(monitor): State<Arc<Monitor>>) -> Result<impl IntoResponse, Refusal> {
    let text = blocking(move || Ok(monitor.scrape())).await?;
    Ok(([(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], text))
}

async fn status(State(monitor): State<Arc<Monitor>>) -> Result<impl IntoResponse, Refusal> {
    blocking(move || Ok(Json(monitor.status()))).await
}

async fn history(State(monitor): State<Arc<Monitor>>) -> impl IntoResponse {
    Json(monitor.history())
}
