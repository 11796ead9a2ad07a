//! The model's routes: export, checkpoint and pin.

use std::sync::Arc;

use axum::extract::rejection::QueryRejection;
use axum::extract::{Query, State};
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router};
use serde::Deserialize;
use serde_json::{Value, json};

use super::body;
use super::refusal::{Refusal, blocking};
use crate::daemon::api::budget::Budget;
use crate::daemon::model::checkpointer::Checkpointer;
use crate::daemon::model::models::Models;
use crate::model::Model;
use crate::model::export::Format;

pub struct ModelRoutes {
    pub models: Arc<Models>,
    pub checkpointer: Arc<Checkpointer>,
    pub budget: Budget,
}

type Parts = State<Arc<ModelRoutes>>;

impl ModelRoutes {
    pub fn routes(self) -> Router {
        Router::new()
            .route("/v1/model", get(export))
            .route("/v1/model/pin", post(pin).delete(unpin))
            .route("/v1/model/file", get(model_file))
            .route("/v1/checkpoint", post(checkpoint))
            .with_state(Arc::new(self))
    }
}

impl From<QueryRejection> for Refusal {
    fn from(rejection: QueryRejection) -> Self {
        Self(StatusCode::BAD_REQUEST, rejection.body_text())
    }
}

#[derive(Deserialize)]
struct Wanted {
    #[serde(default)]
    format: Format,
}

async fn export(
    State(parts): Parts,
    wanted: Result<Query<Wanted>, QueryRejection>,
    headers: HeaderMap,
) -> Result<Response, Refusal> {
    let format = wanted?.format;
    let model = parts.models.served();
    // The time tells apart two models that got one version on either side of a crash.
    let tag = format!("\"{}-{:x}-{}\"", model.info.version, model.info.created, format.extension());
    let known = headers
        .get_all(header::IF_NONE_MATCH)
        .iter()
        .filter_map(|value| value.to_str().ok())
        .flat_map(|list| list.split(','));
    if known.map(|known| known.trim().trim_start_matches("W/")).any(|known| known == tag || known == "*") {
        return Ok((StatusCode::NOT_MODIFIED, [(header::ETAG, tag)]).into_response());
    }
    let _turn = parts.budget.turn().await;
    let bytes = blocking(move || {
        model.export(format).map_err(|unfit| Refusal(StatusCode::UNPROCESSABLE_ENTITY, unfit.to_string()))
    })
    .await?;
    Ok(([(header::ETAG, tag.as_str()), (header::CONTENT_TYPE, format.media_type())], body::held(bytes, &parts.budget)?)
        .into_response())
}

/// The served model in its own format, which holds all that `predict` needs.
async fn model_file(State(parts): Parts) -> Result<Response, Refusal> {
    let model = parts.models.served();
    let _turn = parts.budget.turn().await;
    let bytes = blocking(move || Ok(model.to_bytes())).await?;
    Ok(([(header::CONTENT_TYPE, "application/octet-stream")], body::held(bytes, &parts.budget)?).into_response())
}

async fn checkpoint(State(parts): Parts) -> Result<Json<Value>, Refusal> {
    let written = parts.checkpointer.take().await?;
    Ok(Json(json!({ "version": written.version, "path": written.path.to_string_lossy() })))
}

/// A client names a version, never a path.
#[derive(Deserialize)]
struct Pin {
    version: u64,
}

async fn pin(State(parts): Parts, wanted: Result<Query<Pin>, QueryRejection>) -> Result<Json<Value>, Refusal> {
    let version = wanted?.version;
    let path = parts.checkpointer.files.path(version);
    if !path.exists() {
        return Err(Refusal(
            StatusCode::NOT_FOUND,
            format!("there is no checkpoint of version {version}; `ansps checkpoints list` shows those that are kept"),
        ));
    }
    let model = blocking(move || Ok(Model::load(path).map_err(anyhow::Error::from)?)).await?;
    parts.checkpointer.pin(Some(model)).await?;
    Ok(Json(json!({ "model_version": version })))
}

async fn unpin(State(parts): Parts) -> Result<Json<Value>, Refusal> {
    parts.checkpointer.pin(None).await?;
    Ok(Json(json!({ "model_version": parts.models.served().info.version })))
}
