//! The model's routes: export, checkpoint and pin.

use axum::Json;
use axum::extract::rejection::QueryRejection;
use axum::extract::{Query, State};
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde::Deserialize;
use serde_json::{Value, json};

use super::{Daemon, Refusal, blocking, body};
use crate::daemon::checkpointer;
use crate::model::ModelFile;
use crate::model::export::Format;

impl From<QueryRejection> for Refusal {
    fn from(rejection: QueryRejection) -> Self {
        Self(StatusCode::BAD_REQUEST, rejection.body_text())
    }
}

#[derive(Deserialize)]
pub struct Wanted {
    #[serde(default)]
    format: Format,
}

pub async fn export(
    State(shared): Daemon,
    wanted: Result<Query<Wanted>, QueryRejection>,
    headers: HeaderMap,
) -> Result<Response, Refusal> {
    let (format, model) = (wanted?.format, shared.served());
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
    let _turn = shared.decoders.acquire().await;
    let bytes = blocking(move || {
        format.encode(&model).map_err(|unfit| Refusal(StatusCode::UNPROCESSABLE_ENTITY, unfit.to_string()))
    })
    .await?;
    Ok((
        [(header::ETAG, tag.as_str()), (header::CONTENT_TYPE, format.media_type())],
        body::held(bytes, &shared.budget)?,
    )
        .into_response())
}

pub async fn checkpoint(State(shared): Daemon) -> Result<Json<Value>, Refusal> {
    let written = checkpointer::take(&shared).await?;
    Ok(Json(json!({ "version": written.version, "path": written.path.to_string_lossy() })))
}

/// A client names a version, never a path.
#[derive(Deserialize)]
pub struct Pin {
    version: u64,
}

pub async fn pin(State(shared): Daemon, wanted: Result<Query<Pin>, QueryRejection>) -> Result<Json<Value>, Refusal> {
    let version = wanted?.version;
    let path = shared.checkpointer.files.path(version);
    if !path.exists() {
        return Err(Refusal(
            StatusCode::NOT_FOUND,
            format!("there is no checkpoint of version {version}; `ansps checkpoints list` shows those that are kept"),
        ));
    }
    let file = blocking(move || Ok(ModelFile::read(&path).map_err(anyhow::Error::from)?)).await?;
    checkpointer::pin(&shared, Some(file.model)).await?;
    Ok(Json(json!({ "model_version": version })))
}

pub async fn unpin(State(shared): Daemon) -> Result<Json<Value>, Refusal> {
    checkpointer::pin(&shared, None).await?;
    Ok(Json(json!({ "model_version": shared.served().info.version })))
}
